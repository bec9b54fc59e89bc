import os
import warnings

import anndata as ad
import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs
from helpers.every_tool import each_of
from helpers.measures import mantel
from helpers.modalities import MODS, split
from helpers.storage import frozen, lazy
from sc_consensus.core.base.scan import Tiles

pytestmark = pytest.mark.extended

each_streaming = each_of("comds", "locomds", "eigenscores")


def assert_agree(found, expected):
    known = ~np.isnan(expected).any(axis=1)
    assert (np.isnan(found) == np.isnan(expected)).all()
    assert mantel(found[known], expected[known]) >= 0.999


@pytest.fixture
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        warnings.catch_warnings(action="ignore"),
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
@each_streaming
@pytest.mark.parametrize("chunk", [97, 1500, 5000])
@pytest.mark.filterwarnings("ignore:600 cells are missing")
def test_any_chunk_size_gives_the_in_memory_result(tool, chunk):
    adata = blobs(5000)
    adata.obsm["X_a"][:2000] = np.nan
    for key in FIVE:
        adata.obsm[key][3000:3600] = np.nan
    assert_agree(tool.run(lazy(adata, chunk), n_landmarks=500), tool.run(adata, n_landmarks=500))


@pytest.mark.slow
@each_streaming
def test_lazy_modalities_are_aligned_by_name(tool):
    mdata = split(blobs(1500), {"b": np.random.default_rng(0).permutation(1500)[:1000]})
    mixed = lazy(mdata, 400)
    mixed["c"].obsm["X_pca"] = mdata["c"].obsm["X_pca"]
    assert_agree(tool.run(mixed, MODS), tool.run(mdata, MODS))


def test_no_task_holds_a_whole_view():
    class Largest(dask.callbacks.Callback):
        rows = 0

        def _posttask(self, key, result, *_):
            parts = result if isinstance(result, tuple) else [result]
            self.rows = max(self.rows, *(len(x) if isinstance(x, np.ndarray) else 0 for x in parts))

    with Largest() as largest:
        sct.tl.locomds(lazy(blobs(8000), 1000), FIVE, n_landmarks=300)
    assert largest.rows == 1000


@each_streaming
def test_bad_blocks_are_counted(tool):
    adata = blobs(2000)
    adata.obsm["X_b"][[5, 1500], 0] = np.inf
    with pytest.raises(ValueError, match="'X_b' has 2 rows with inf"):
        tool.run(lazy(adata, 500))


@each_of("multisne", "neighbors", "metaspec", "evaluate")
def test_other_tools_load_the_views_and_say_so(tool):
    with pytest.warns(UserWarning, match="Loading the Dask array"):
        found = tool.run(lazy(blobs(), 50))
    np.testing.assert_array_equal(found, tool.run(blobs()))


def test_a_view_too_large_to_load_is_refused():
    with pytest.raises(ValueError, match=r"Loading 'X_x'.*GB"):
        sct.tl.multisne(annotated({"x": da.zeros((20_000, 5_000_000), chunks=(20_000, 500_000))}))


@pytest.mark.slow
def test_a_lazily_opened_store_on_a_cluster(client, tmp_path):
    adata = blobs(4000)
    sct.tl.locomds(adata, FIVE, n_landmarks=500)
    adata.write_zarr(tmp_path / "atlas.zarr")
    before = frozen(ad.read_zarr(tmp_path / "atlas.zarr"))
    atlas, query = (ad.experimental.read_lazy(tmp_path / "atlas.zarr") for _ in range(2))
    sct.tl.project(query, atlas, key_added="projected")
    sct.tl.locomds(atlas, FIVE, n_landmarks=500, key_added="again")
    sct.tl.eigenscores(atlas, FIVE)
    assert_agree(query.obsm["projected"], adata.obsm["X_locomds"])
    assert_agree(atlas.obsm["again"], adata.obsm["X_locomds"])
    np.testing.assert_allclose(
        atlas.to_memory().obs["again_stress"], adata.obs["locomds_stress"], rtol=1e-3
    )
    assert sct.pl.embedding(atlas, "again", color=["label", "again_stress"], return_fig=True).axes
    assert frozen(ad.read_zarr(tmp_path / "atlas.zarr")) == before


@pytest.mark.slow
def test_a_worker_killed_in_mid_run(client, tmp_path):
    marker = tmp_path / "killed"

    class DieWhilePlacing(WorkerPlugin):
        def setup(self, worker):
            self.worker, self.placed = worker, 0

        def transition(self, key, start, finish, **_):
            result = self.worker.data.get(key) if finish == "memory" else None
            self.placed += (
                isinstance(result, tuple)
                and len(result) == 2
                and np.ndim(result[1]) == 2
                and result[1].dtype.kind == "f"
            )
            if self.placed == 2 and not marker.exists():
                marker.touch()
                os._exit(1)

    client.register_plugin(DieWhilePlacing())
    adata = blobs(10_000)
    found = sct.tl.locomds(lazy(adata, 1000), FIVE, copy=True).obsm["X_locomds"]
    assert marker.exists()
    assert_agree(found, sct.tl.locomds(adata, FIVE, copy=True).obsm["X_locomds"])


def test_projection_builds_its_indexes_once(monkeypatch):
    reference, built = sct.tl.consensus_map(blobs(300), "X_pca", copy=True), []
    build = Tiles.of
    monkeypatch.setattr(Tiles, "of", lambda x: built.append(len(x)) or build(x))
    counts = []
    for chunk in (300, 3000):
        built.clear()
        sct.tl.project(lazy(blobs(3000), chunk), reference, "consensus_map", labels="label")
        counts.append(len(built))
    assert 0 < counts[0] == counts[1]
