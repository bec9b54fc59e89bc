"""Counts as users bring them: the right matrix is read, or the message says why none is."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import sc_consensus as sct
from helpers.counts import counts
from helpers.measures import mantel, purity
from helpers.representations import KEYS, views
from helpers.storage import frozen
from sc_consensus import _io
from sc_consensus._io.base import counts as reading
from sc_consensus._io.read.features import find_features

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def expected():
    return views(counts())


def fractional(kind, x):
    """Return counts as a correction for ambient RNA, or a pseudo-aligner, leaves them."""
    x, rng = x.copy(), np.random.default_rng(0)
    if kind == "soupx":
        x.data -= rng.uniform(0.02, 0.3, x.shape[1])[x.indices].astype(np.float32)
    elif kind == "alevin":
        x.data += (rng.random(x.nnz) < 0.2) * rng.choice([1 / 3, 0.25, 0.61], x.nnz).astype(
            np.float32
        )
    else:
        x.data[rng.random(x.nnz) < 0.002] = 0.5
    return x


@pytest.mark.parametrize("kind", ["soupx", "alevin", "a few halves"])
@pytest.mark.parametrize("where", ["layers['counts']", ".X"])
def test_fractional_counts_are_used_as_they_are(kind, where, expected, said):
    adata = counts()
    adata.raw, x = adata.copy(), fractional(kind, adata.X)
    if where == ".X":
        adata.X = x
    else:
        adata.layers["counts"] = x
    before = frozen(x)
    assert mantel(views(adata), expected) > 0.95
    assert said()[-1].endswith(f"using the fractional counts in {where}")
    record = adata.uns["representations"]
    assert (record["counts"], record["recovered"], frozen(x)) == (where, False, before)
    assert record["model"]["normaliser"]["depth"] == pytest.approx(np.median(x.sum(axis=1).A))


def test_a_split_rounds_them_at_random_and_says_so(said):
    adata, log = counts(), sc.settings.logfile
    adata.X = fractional("soupx", adata.X)
    split = sct.pp.split_counts(adata)
    assert "rounding the fractional counts at random" in log.getvalue()
    both = split.X + split.layers["held_out"]
    assert (both.data % 1 == 0).all()
    assert abs(both - adata.X).max() < 1
    assert both.sum() == pytest.approx(adata.X.sum(), rel=0.005)


def _normalised(x, total=1e4):
    return sparse.diags(total / x.sum(axis=1).A1) @ x


NOT_COUNTS = {
    "normalised": _normalised,
    "normalised, fewer genes": lambda x: _normalised(x)[:, :150],
    "logs": lambda x: _normalised(x).log1p(),
    "logs, fewer genes": lambda x: _normalised(x).log1p()[:, :150],
    "tf-idf": lambda x: _normalised(x).log1p() @ sparse.diags(3 * x.shape[0] / x.getnnz(axis=0)),
}


@pytest.mark.parametrize("form", NOT_COUNTS)
@pytest.mark.parametrize("in_layer", [False, True])
def test_normalised_values_are_not_taken_for_fractional_counts(form, in_layer):
    adata = ad.AnnData(NOT_COUNTS[form](fractional("soupx", counts().X)))
    if in_layer:
        adata.layers["counts"] = adata.X
    before = frozen(adata)
    with pytest.raises(ValueError, match=r"\.X holds neither counts nor normalised values"):
        sct.pp.representations(adata)
    assert frozen(adata) == before


def test_counts_joined_with_logs_are_refused():
    x = counts().X
    with pytest.raises(ValueError, match="No counts were found"):
        sct.pp.representations(ad.AnnData(sparse.vstack([x[:400], _normalised(x[400:]).log1p()])))


@pytest.mark.parametrize("dense", [False, True])
def test_a_layer_that_only_one_part_had_gives_way_or_is_named(dense, expected):
    whole = counts()
    whole.X = whole.X.toarray() if dense else whole.X
    parts = [whole[:300].copy(), whole[300:].copy()]
    parts[0].layers["counts"] = parts[0].X.copy()
    adata = ad.concat(parts, join="outer")
    np.testing.assert_allclose(views(adata), expected, atol=1e-3)
    assert adata.uns["representations"]["counts"] == ".X"
    adata.X = sc.pp.scale(counts().X.toarray())
    with pytest.warns(UserWarning, match="300 cells have no counts .* outer concatenation"):
        sct.pp.representations(adata)


def test_counts_in_a_layer_of_another_name_are_used_or_named(expected, said):
    adata = counts()
    adata.layers["umis"], adata.layers["spliced"] = adata.X, adata.X.sign()
    adata.X = sc.pp.scale(adata.X.toarray())
    np.testing.assert_allclose(views(adata), expected, atol=1e-3)
    assert said()[-1].endswith("using the counts in layers['umis']")
    adata.layers["cellbender"] = adata.layers["umis"]
    with pytest.raises(
        ValueError, match=r"negative .* hold counts: .*'umis'.* Name one as `layer`"
    ):
        sct.pp.representations(adata)


@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("how", ["lazy zarr", "lazy h5ad", "backed"])
@pytest.mark.parametrize("dense", [False, True])
def test_the_raw_counts_of_a_store_on_disk_are_read(how, dense, expected, tmp_path):
    adata = counts()
    adata.X = adata.X.toarray() if dense else adata.X
    adata.raw = adata.copy()
    adata = adata[:, :100].copy()
    adata.X = sc.pp.scale(counts().X[:, :100].toarray())
    if how == "lazy zarr":
        adata.write_zarr(path := tmp_path / "a.zarr")
    else:
        adata.write_h5ad(path := tmp_path / "a.h5ad")
    opened = ad.read_h5ad(path, backed="r") if how == "backed" else ad.experimental.read_lazy(path)
    np.testing.assert_allclose(views(opened), expected, atol=1e-3)
    opened.file.close()


@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("how", ["lazy", "backed"])
def test_rows_on_disk_are_read_without_those_before_and_after(how, tmp_path, monkeypatch):
    (adata := counts()).write_h5ad(path := tmp_path / "a.h5ad")
    opened = ad.read_h5ad(path, backed="r") if how == "backed" else ad.experimental.read_lazy(path)
    rows, read, among = np.array([101, 102, 170, 229]), [], reading.among

    def watched(blocks, wanted):
        read.extend(blocks)
        return among(iter(read), wanted)

    monkeypatch.setattr(reading, "_SPARSE_ROWS", 50)
    monkeypatch.setattr(reading, "among", watched)
    (features,) = find_features(_io.describe(opened), None)
    np.testing.assert_array_equal(features.take(rows).toarray(), adata.X[rows].toarray())
    assert [block.shape[0] for block in read] == [50, 50, 29]
    opened.file.close()


def separate_runs(**options):
    parts = [counts(300, seed=seed) for seed in range(2)]
    for part in parts:
        sct.pp.representations(part)
    return ad.concat(parts, **options)


@pytest.mark.parametrize("uns_merge", [None, "same", "first"])
@pytest.mark.parametrize("rows", [slice(None), slice(200, 400)], ids=["all", "a subset"])
def test_views_of_separate_runs_bring_a_warning_until_they_are_made_again(uns_merge, rows):
    adata = separate_runs(uns_merge=uns_merge)[rows].copy()
    with pytest.warns(UserWarning, match="from one run .* Run `sct.pp.representations` again"):
        sct.tl.consensus_map(adata)
    sct.tl.consensus_map(adata, sct.pp.representations(adata))
    sct.tl.neighbors(adata[::-2].copy())
    assert purity(adata.obsm["X_consensus_map"], adata.obs_names.str[:2]) < 0.65


@pytest.mark.parametrize("uns_merge", [None, "first"])
def test_a_query_of_separate_runs_is_placed_by_its_counts(uns_merge):
    sct.pp.representations(reference := counts(300))
    sct.tl.consensus_map(reference)
    query = separate_runs(uns_merge=uns_merge)
    bare = ad.AnnData(query.X, query.obs, query.var)
    for own in (query, bare):
        sct.tl.project(own, reference)
    np.testing.assert_array_equal(query.obsm["X_consensus_map"], bare.obsm["X_consensus_map"])
    if uns_merge is None:
        with pytest.warns(UserWarning, match="cannot be made again from counts"):
            sct.tl.project(
                ad.AnnData(obs=query.obs[[]], obsm={k: query.obsm[k] for k in KEYS}), reference
            )


def test_a_split_beside_the_whole_counts_brings_a_warning():
    adata = counts()
    split = sct.pp.split_counts(adata)
    adata.layers["counts"], adata.X = adata.X, split.X
    adata.layers["held_out"] = split.layers["held_out"]
    sct.tl.consensus_map(adata, sct.pp.representations(adata))
    with pytest.warns(UserWarning, match="X_consensus_map was made from the held-out data"):
        sct.tl.evaluate(adata, "consensus_map", held_out="held_out")
    adata.layers["kept"] = split.X
    sct.tl.consensus_map(adata, sct.pp.representations(adata, layer="kept"))
    assert sct.tl.evaluate(adata, "consensus_map", held_out="held_out")["explained"].item() > 0.5
