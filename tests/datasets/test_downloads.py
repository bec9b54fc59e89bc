"""The loaders of real data, against a server on loopback. No test asks the real addresses."""

import hashlib
import io
import os
import shutil
import stat
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
from scipy import sparse

import sc_consensus as sct
from helpers.cell_ranger import features, write_h5
from helpers.command import contents
from helpers.marks import needs_posix
from helpers.storage import frozen, reopened
from sc_consensus import _progress
from sc_consensus.datasets import _multimodal

REAL = {name: getattr(_multimodal, name) for name in ("_CORTEX", "_BLOOD")}
LOADERS = [sct.datasets.cortex_multiome, sct.datasets.pbmc_citeseq]
H5 = "1K_pbmc_citeseq.h5"
X = np.arange(15).reshape(3, 5) % 4


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def copyfile(self, source, target):
        self.server.sent.append(self.path)
        target.write(source.read(self.server.most_bytes))


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Serve small made-up files, and point the loaders at them and at an empty cache."""
    (folder := tmp_path / "served").mkdir()
    sparse.save_npz(folder / "GxC1.npz", sparse.csr_matrix(X[:, :3].T))
    sparse.save_npz(folder / "RxC1.npz", sparse.csr_matrix(X[:, 3:].T))
    (folder / "genes.txt").write_text("Sst\nVip\nNpy\n")
    (folder / "regions.txt").write_text("chr1_10_20\nchrUn_GL456239_30_40\n")
    columns = {"Batch": ["09A", "09A", "09B"], "Ident": [*"xyz"], "cluster (remapped)": [*"aab"]}
    pd.DataFrame(columns, ["c3", "c1", "c2"]).to_csv(folder / "meta_c1.csv")
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"] * 2
    write_h5(folder / H5, X, [*"abc"], features(["CD4", "TBCE", "TBCE", "CD4", "CD8"], kinds))

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.folder, server.sent, server.most_bytes = folder, [], -1
        server.address = f"http://127.0.0.1:{server.server_port}"
        for name, remote in REAL.items():
            sums = {
                f: hashlib.sha256((folder / f).read_bytes()).hexdigest() for f in remote.checksums
            }
            monkeypatch.setattr(_multimodal, name, type(remote)(server.address, sums))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SC_CONSENSUS_CACHE", str(tmp_path / "cache"))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def assert_raw_counts(mdata, kinds):
    assert list(mdata.mod) == list(kinds)
    for name, kind in kinds.items():
        assert (mdata[name].X.format, mdata[name].X.dtype) == ("csr", np.float32)
        assert set(mdata[name].var["feature_types"]) == {kind}
        assert list(mdata[name].obs_names) == list(mdata.obs_names)
    assert set(mdata.var["feature_types"]) == set(kinds.values())
    assert mdata.var_names.is_unique


def test_the_multiome_is_assembled():
    mdata = sct.datasets.cortex_multiome()
    assert_raw_counts(mdata, {"rna": "Gene Expression", "atac": "Peaks"})
    np.testing.assert_array_equal(sparse.hstack([mdata["rna"].X, mdata["atac"].X]).toarray(), X)
    assert list(mdata["atac"].var_names) == ["chr1:10-20", "chrUn_GL456239:30-40"]
    assert mdata.obs["cell_type"].to_dict() == {"c3": "a", "c1": "a", "c2": "b"}
    assert list(mdata.obs) == ["cell_type", "cluster", "batch"]
    assert "Chen et al." in mdata.uns["source"]


def test_the_cite_seq_is_assembled():
    mdata = sct.datasets.pbmc_citeseq()
    assert_raw_counts(mdata, {"rna": "Gene Expression", "prot": "Antibody Capture"})
    np.testing.assert_array_equal(sparse.hstack([mdata["rna"].X, mdata["prot"].X]).toarray(), X)
    assert list(mdata.var_names) == ["CD4", "TBCE", "TBCE-1", "CD4_protein", "CD8_protein"]
    assert "10x Genomics" in mdata.uns["source"]


@pytest.mark.parametrize("load", LOADERS)
def test_the_result_can_be_updated_and_saved(load, tmp_path):
    mdata = load()
    mdata.update()
    again = reopened(mdata, tmp_path / "m.h5mu")
    assert (again.shape, list(again.obs)) == ((3, 5), list(mdata.obs))


@pytest.mark.parametrize("load", LOADERS)
def test_only_what_the_cache_lacks_is_downloaded(load, server, tmp_path, capfd):
    first, files = frozen(load()), sorted((tmp_path / "cache").iterdir())
    assert sorted(server.sent) == [f"/{file.name}" for file in files]
    server.sent.clear()
    assert (frozen(load()), server.sent) == (first, [])
    files[0].unlink()
    assert (frozen(load()), server.sent) == (first, [f"/{files[0].name}"])
    assert capfd.readouterr() == ("", "")


@needs_posix
@pytest.mark.parametrize(("umask", "mode"), [(0o002, 0o664), (0o077, 0o600)])
def test_a_download_follows_the_users_umask(umask, mode, tmp_path):
    before = os.umask(umask)
    try:
        sct.datasets.pbmc_citeseq()
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "cache" / H5).stat().st_mode) == mode


def test_the_folder_is_the_argument_or_the_variable_or_the_users_cache(tmp_path, monkeypatch):
    sct.datasets.pbmc_citeseq(cache_dir=str(tmp_path / "new" / "given"))
    assert (tmp_path / "new" / "given" / H5).exists()
    assert not (tmp_path / "cache").exists()
    monkeypatch.delenv("SC_CONSENSUS_CACHE")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    sct.datasets.pbmc_citeseq()
    assert (tmp_path / "sc-consensus" / H5).exists()


@pytest.mark.parametrize("load", LOADERS)
def test_offline_the_error_says_where_to_put_the_files_and_that_works(load, server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(ConnectionError, match="no connection") as caught:
        load()
    assert server.address in str(caught.value)
    assert str(tmp_path / "cache") in str(caught.value)
    assert load(cache_dir=server.folder).n_obs == 3


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda server: (server.folder / H5).unlink(), "answered 404"),
        (lambda server: (server.folder / H5).write_text("Please log in"), "wrong checksum"),
        (lambda server: setattr(server, "most_bytes", 100), "was lost|wrong checksum"),
    ],
)
def test_a_failed_download_leaves_nothing(harm, message, server, tmp_path):
    harm(server)
    with pytest.raises(OSError, match=message):
        sct.datasets.pbmc_citeseq()
    assert list((tmp_path / "cache").iterdir()) == []


def test_another_file_of_the_same_name_is_left_alone(server, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "genes.txt").write_text("my markers")
    with pytest.raises(FileExistsError, match=r"genes\.txt has the wrong checksum"):
        sct.datasets.cortex_multiome(cache_dir=own)
    assert (contents(own), server.sent) == ({own / "genes.txt": b"my markers"}, [])


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=r"could not be saved in .*`cache_dir`"):
        sct.datasets.pbmc_citeseq(cache_dir=tmp_path / "file" / "cache")


@pytest.mark.parametrize("is_wanted", [True, False])
def test_progress_follows_the_setting(is_wanted, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sct.settings, "progress_bar", is_wanted)
    sct.datasets.pbmc_citeseq()
    assert (f"Downloading {H5}" in terminal.getvalue()) == is_wanted


@pytest.fixture
def _originals(data_file, server, monkeypatch):
    """Serve the real files, to be checked against the real checksums."""
    for name, remote in REAL.items():
        for file in remote.checksums:
            shutil.copyfile(data_file(f"originals/{file}"), server.folder / file)
        monkeypatch.setattr(_multimodal, name, replace(remote, address=server.address))


@pytest.mark.usefixtures("_originals")
def test_the_real_multiome_is_that_of_the_benchmarks(data_file):
    mdata = sct.datasets.cortex_multiome()
    assert_raw_counts(mdata, {"rna": "Gene Expression", "atac": "Peaks"})
    assert (mdata["rna"].shape, mdata["atac"].shape) == ((10_309, 1677), (10_309, 25_734))
    assert mdata.obs.nunique().to_dict() == {"cell_type": 15, "cluster": 23, "batch": 12}
    assert mdata["atac"].var_names.str.fullmatch(r"chr\w+:\d+-\d+").all()
    with np.load(data_file("snare_counts.npz")) as known:
        assert list(mdata.obs["cell_type"]) == list(known["labels"])
        for prefix, own in (("counts", mdata["rna"][:, known["genes"]]), ("atac", mdata["atac"])):
            parts = tuple(known[f"{prefix}_{part}"] for part in ("data", "indices", "indptr"))
            assert (sparse.csr_matrix(parts, own.shape) != own.X).nnz == 0


@pytest.mark.usefixtures("_originals")
def test_the_real_cite_seq_has_its_genes_and_antibodies():
    mdata = sct.datasets.pbmc_citeseq()
    assert_raw_counts(mdata, {"rna": "Gene Expression", "prot": "Antibody Capture"})
    assert (mdata["rna"].shape, mdata["prot"].shape) == ((892, 36_601), (892, 10))
    gene, protein = (
        mdata["rna"][:, "CD14"].X.toarray(),
        mdata["prot"][:, "CD14_protein"].X.toarray(),
    )
    assert np.median(protein[gene > 0]) > 2 * np.median(protein[gene == 0])
