import warnings

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from sklearn.metrics import normalized_mutual_info_score

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from helpers.every_tool import TOOLS, each_of, each_writer
from helpers.marks import slow
from helpers.modalities import run, split
from helpers.storage import FIXTURES, frozen, reopened


@pytest.mark.extended
@pytest.mark.parametrize("name", ["a.h5ad", *map(slow, ["a.zarr", "m.h5mu", "m.zarr"])])
def test_every_result_survives_a_file(name, tmp_path):
    adata = blobs()
    adata.obsm["X_a"][:10] = np.nan
    data = adata if name.startswith("a") else split(blobs(), {"a": slice(10, None)})
    keys = [sct.View("a", dims=slice(0, 2)), *"bcde"]
    for tool in TOOLS:
        run(tool, data, keys, rng=2**100)
    sct.tl.locomds(
        data,
        keys,
        percentile=(0.2, 0.4),
        use_rep="X_pca",
        rng=np.random.default_rng(0),
        key_added="tuned",
    )
    sct.tl.locomds(data, keys, reach=None, tau=1e-3, key_added="published")
    sct.tl.multisne(data, keys, perplexity=10, pretrain="cca", key_added="reduced")
    loaded = reopened(data, tmp_path / name)
    for attribute in ("obsm", "obsp", "uns"):
        assert frozen(getattr(loaded, attribute)) == frozen(getattr(data, attribute))
    assert frozen(loaded.obs) == frozen(data.obs)


@each_writer
def test_the_record_is_versioned_and_has_nothing_per_cell(tool):
    adata = blobs(97)
    tool.run(adata)
    record = adata.uns[tool.record]

    def shapes(value):
        return (
            [s for v in value.values() for s in shapes(v)]
            if isinstance(value, dict)
            else list(np.shape(value))
        )

    assert record["format_version"] == 1
    assert list(record["views"]) == FIVE
    assert "params" in record
    assert 97 not in shapes(record)


@each_writer
def test_results_follow_their_cells_through_update(tool):
    mdata = split(blobs())
    result = run(tool, mdata)
    for name in mdata.mod:
        mdata.mod[name] = mdata[name][20:].copy()
    mdata.update()
    np.testing.assert_array_equal(tool.result(mdata), result[20:] if tool.slot else result)


@pytest.mark.slow
@each_of("neighbors", "metaspec", "stable_neighbors")
@pytest.mark.parametrize("kind", ["anndata", "mosaic mudata", "cells in no view"])
@pytest.mark.filterwarnings("ignore:2 cells are missing")
def test_graphs_work_in_scanpy(tool, kind):
    data = blobs(150)
    labels = data.obs["label"]
    if kind == "mosaic mudata":
        data = split(data, {"a": slice(30, None), "b": slice(120)})
    for key in data.obsm if kind == "cells in no view" else []:
        data.obsm[key][:2] = np.nan
    run(tool, data)
    with warnings.catch_warnings(action="ignore"):
        sc.tl.leiden(data, neighbors_key=tool.record, flavor="igraph", resolution=0.3)
        sc.tl.paga(data, neighbors_key=tool.record, groups="leiden")
        sc.tl.umap(data, neighbors_key=tool.record, maxiter=20)
    assert normalized_mutual_info_score(labels.loc[data.obs_names], data.obs["leiden"]) > 0.7
    assert data.obsm["X_umap"].shape == (150, 2)


@pytest.fixture
def version_1():
    """A file from the first release. It must never be written anew."""
    return ad.read_h5ad(FIXTURES / "format_version_1.h5ad")


def test_a_version_1_file_plots(version_1):
    for name in (
        "comds",
        "locomds",
        "multisne",
        "dreams",
        "steer",
        "metaspec",
        "multille",
        "multiisomap",
        "stable_neighbors",
    ):
        assert getattr(sct.pl, name)(version_1, color="label", show=False).collections
    for name in ("compare", "view_stress", "view_weights", "eigenscores", "tuning", "rashomon_set"):
        assert getattr(sct.pl, name)(version_1, return_fig=True).axes
    assert sct.pl.reliability(version_1, "pca", return_fig=True).axes


@pytest.mark.extended
@pytest.mark.parametrize("key", ["comds", "locomds", "denoised", "multisne", "dreams"])
def test_a_version_1_file_serves_as_a_reference(version_1, key):
    query, basis = ad.AnnData(obs=version_1.obs[[]]), version_1.uns[key]["basis"]
    for view in version_1.uns[key]["views"]:
        query.obsm[view] = version_1.obsm[view] + np.float32(1e-3)
    sct.tl.project(query, version_1, key)
    misses = np.linalg.norm(query.obsm[basis] - version_1.obsm[basis], axis=1)
    assert (
        np.median(misses)
        < (0.2 if key in ("multisne", "dreams") else 0.01) * version_1.obsm[basis].std()
    )


def test_a_newer_format_is_a_clear_error(version_1):
    version_1.uns["locomds"]["format_version"] = 2
    for call in (
        sct.pl.locomds,
        sct.pl.view_stress,
        sct.pl.tuning,
        sct.pl.compare,
        lambda x: sct.tl.project(blobs(), x),
    ):
        with pytest.raises(ValueError, match=r"format_version 2.*Upgrade"):
            call(version_1)
