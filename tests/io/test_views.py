"""The matrices that users bring.

All tools read them in the same way, so each kind of matrix goes through a few tools, and every tool
gets one matrix that shows whether it uses that reader.
"""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from helpers.every_tool import each_of, each_per_cell, each_tool, each_writer
from helpers.measures import mantel
from helpers.storage import frozen

# One reads its views block by block, one reads them whole, and one reads them as `use_rep`.
each_way_of_reading = each_of("comds", "neighbors", "audit_clusters")


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def table(x, dtype=None):
    return pd.DataFrame(x, index=[f"c{i}" for i in range(len(x))], columns=["u", "v"], dtype=dtype)


FORMS = {
    "frame": table,
    "nullable": lambda x: table(x, "Int64"),
    "csr": sparse.csr_matrix,
    "csc array": sparse.csc_array,
    "integer": lambda x: x.astype(np.int16),
    "float16": lambda x: x.astype(np.float16),
    "big-endian": lambda x: x.astype(">f8"),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "tiny": lambda x: x * 1e-6,
    "huge": lambda x: x * 1e6,
    "offset": lambda x: x + 1e7,
}


def assert_same_result(tool, forms):
    plain = blobs()
    plain.obsm["X_a"] = np.round(plain.obsm["X_a"].astype(float) * 100)
    expected = tool.run(plain.copy())
    for name, convert in forms.items():
        adata = plain.copy()
        adata.obsm["X_a"] = convert(plain.obsm["X_a"])
        before = frozen(adata.obsm["X_a"])
        np.testing.assert_allclose(tool.run(adata), expected, atol=1e-5, err_msg=name)
        assert frozen(adata.obsm["X_a"]) == before


@pytest.mark.extended
@each_way_of_reading
def test_the_same_numbers_give_the_same_result_in_any_form(tool):
    assert_same_result(tool, FORMS)


@pytest.mark.extended
@each_tool
def test_every_tool_takes_a_table_of_tiny_numbers_far_from_zero(tool):
    assert_same_result(tool, {"table": lambda x: table((x + 1e7) / 2**20)})


def with_value(value):
    def spoil(x):
        x[[3, 5], 0] = value
        return x

    return spoil


def assert_refused(tool, spoil, message):
    adata = blobs()
    adata.obsm["X_b"] = spoil(adata.obsm["X_b"])
    before = frozen(adata)
    with pytest.raises(ValueError, match=message):
        tool.run(adata)
    assert frozen(adata) == before


@each_way_of_reading
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_value(np.nan), "'X_b' has 2 rows with inf, or with NaN"),
        (with_value(np.inf), "'X_b' has 2 rows with inf"),
        (lambda x: np.full_like(x, 0.1), "'X_b' is constant"),
        (lambda x: np.full_like(x, np.nan), "'X_b' has 0 cells"),
        (lambda x: table(x).assign(v="text"), "'X_b' has columns that are not numbers: v"),
        (lambda x: x.astype(str), "'X_b' holds"),
        (lambda x: np.stack([x, x], axis=2), "'X_b' has shape"),
    ],
)
def test_a_bad_view_is_named_and_nothing_changes(tool, spoil, message):
    assert_refused(tool, spoil, message)


@each_tool
def test_every_tool_refuses_a_bad_view(tool):
    assert_refused(tool, with_value(np.nan), "'X_b' has 2 rows with inf, or with NaN")


@each_tool
def test_bad_keys(tool):
    with pytest.raises(
        KeyError, match=r"no view 'X_pcaa'. Did you mean 'X_pca'\? Available: .*X_e"
    ):
        tool.run(blobs(), [*FIVE, "X_pcaa"])
    with pytest.raises(ValueError, match="'X_a' is given twice"):
        tool.run(blobs(), [*FIVE, "a"])
    with pytest.raises(ValueError, match="`keys` is empty"):
        tool.run(blobs(), [])
    with pytest.raises(TypeError, match="AnnData or a MuData"):
        tool.run(np.ones((5, 2)))


@each_per_cell
def test_missing_cells_are_placed_from_the_views_they_have(tool):
    adata = blobs()
    adata.obsm["X_a"][:30] = adata.obsm["X_b"][20:50] = np.nan
    for key in FIVE:
        adata.obsm[key][[60, 61]] = np.nan
    with pytest.warns(UserWarning, match="2 cells are missing from every view"):
        result = tool.run(adata).reshape(90, -1)
    assert list(np.flatnonzero(np.isnan(result).all(axis=1))) == [60, 61]
    if tool.slot.startswith("X_"):
        kept = np.delete(np.arange(90), [60, 61])
        assert mantel(result[kept], tool.run(blobs())[kept]) > 0.8


@each_of("rashomon_set", "evaluate", "mantel")
def test_tables_allow_missing_cells(tool):
    adata = blobs()
    adata.obsm["X_a"][:30] = np.nan
    np.testing.assert_allclose(tool.run(adata), tool.run(blobs()), atol=0.2)


@pytest.mark.extended
@each_tool
@pytest.mark.filterwarnings(
    "ignore:The neighbour graph falls",
    "ignore:Steering raised",
    "ignore:.*has collapsed",
    "ignore:99 cells are exact duplicates",
)
@pytest.mark.parametrize(
    "case", ["duplicates", "identical views", "widths", "pieces", "two values"]
)
def test_awkward_views_give_finite_results(tool, case):
    adata, rng = blobs(150, spread=1000 if case == "pieces" else 3), np.random.default_rng(0)
    if case == "duplicates":
        for x in adata.obsm.values():
            x[:100] = x[0]
    if case == "identical views":
        adata.obsm["X_b"] = adata.obsm["X_a"].copy()
    if case == "widths":
        adata.obsm["X_a"] = adata.obsm["X_a"][:, :1]
        adata.obsm["X_b"] = adata.obsm["X_pca"] @ rng.normal(size=(6, 50))
    if case == "two values":
        adata.obsm["X_a"] = (adata.obsm["X_a"][:, :1] > 0).astype(float)
    result = tool.run(adata)
    assert np.isfinite(result).all()
    assert np.abs(result).max() < 1e4


@each_of("neighbors", "metaspec", "stable_neighbors")
def test_duplicates_keep_their_zero_distances_and_no_cell_is_its_own_neighbour(tool):
    adata = blobs()
    for x in adata.obsm.values():
        x[:40] = x[0]
    tool.run(adata, n_neighbors=8)
    edges = adata.obsp[f"{tool.record}_distances"].tocoo()
    assert (np.bincount(edges.row) == 7).all()
    assert (edges.row != edges.col).all()
    assert (edges.data[edges.row < 40] == 0).all()


# The argument that a tool lowers for few cells, and the value that it records for 3, 10 and 31.
LOWERED = {
    "consensus_map": ("n_neighbors", [3, 6, 6]),
    **dict.fromkeys(["multisne", "dreams", "steer"], ("perplexity", [1, 3, 10])),
    "metaspec": ("n_neighbors", [3, 10, 30]),
    **dict.fromkeys(["multille", "multiisomap"], ("n_neighbors", [3, 10, 31])),
    **dict.fromkeys(["stable_neighbors", "rashomon_set"], ("n_neighbors", [3, 10, 11])),
    **dict.fromkeys(["neighbors", "reliability"], ("n_neighbors", [3, 10, 15])),
}
FEW = [3, 10, 31]


@pytest.mark.extended
@each_tool
@pytest.mark.parametrize("n", FEW)
def test_few_cells(tool, n):
    adata = blobs(n)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = tool.run(adata)
    assert np.isfinite(result).all()
    assert all(issubclass(entry.category, UserWarning) for entry in caught)
    if tool.name in LOWERED:
        argument, values = LOWERED[tool.name]
        assert adata.uns[tool.record]["params"][argument] == values[FEW.index(n)]
    elif tool.record:
        assert not adata.uns[tool.record]["params"].keys() & {"n_neighbors", "perplexity"}
    if n < 31:
        is_warned = any(f"too large for {n} cells" in str(entry.message) for entry in caught)
        assert is_warned == (tool.name in (*LOWERED, "evaluate"))


@each_tool
def test_two_cells_are_too_few(tool):
    with pytest.raises(ValueError, match="has 2 cells, and at least 3"):
        tool.run(blobs(2))


@pytest.mark.extended
@each_writer
def test_diffmap_loses_its_trivial_column_and_says_so(tool, monkeypatch):
    adata = blobs()
    adata.obsm["X_diffmap_1_2"] = adata.obsm["X_e"]
    expected = tool.run(adata.copy(), [*FIVE[:4], "diffmap_1_2"])
    adata.obsm["X_diffmap"] = np.column_stack([np.linspace(50, 99, 90), adata.obsm["X_e"]])
    lines = []
    monkeypatch.setattr(sc.logging, "info", lines.append)
    np.testing.assert_array_equal(tool.run(adata, [*FIVE[:4], "diffmap"]), expected)
    tool.run(adata, [*FIVE[:4], sct.View("diffmap", dims=slice(None))])
    assert list(adata.uns[tool.record]["frames"]["4"]["columns"]) == [0, 1, 2]
    assert any("trivial column 0 of X_diffmap" in line for line in lines)


@each_writer
def test_lsi_warns_and_keeps_every_column(tool):
    adata = blobs()
    adata.obsm["X_lsi"] = adata.obsm["X_e"]
    with pytest.warns(UserWarning, match="sequencing depth.*dims"):
        tool.run(
            adata,
            [*FIVE[:4], "X_lsi"],
            **({"use_rep": "X_pca"} if tool.record in ("stable", "rashomon_set") else {}),
        )
    assert list(adata.uns[tool.record]["frames"]["4"]["columns"]) == [0, 1]


@pytest.mark.parametrize(
    "dims", [slice(1, 4), [1, 2, 3], range(1, 4), np.arange(6) % 4 * (np.arange(6) < 4) > 0]
)
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
def test_view_picks_columns_and_a_metric(dims, metric):
    adata = blobs()
    x = adata.obsm["X_pca"][:, 1:4].astype(float)
    x = x - x.mean(axis=1, keepdims=True) if metric == "correlation" else x
    adata.obsm["plain"] = (
        x if metric == "euclidean" else x / np.linalg.norm(x, axis=1, keepdims=True)
    )
    expected = sct.tl.comds(adata, ["plain", "a"], copy=True).obsm["X_comds"]
    sct.tl.comds(adata, [sct.View("pca", dims=dims, metric=metric), "a"])
    np.testing.assert_allclose(adata.obsm["X_comds"], expected, atol=1e-5)


def test_bad_view_options():
    adata = blobs()
    for dims in (slice(9, 12), [7], 99, "first"):
        with pytest.raises(ValueError, match="does not fit 'X_pca', which has 6 columns"):
            sct.tl.comds(adata, sct.View("pca", dims=dims))
    with pytest.raises(ValueError, match="`metric` must be one of"):
        sct.View("pca", metric="manhatten")
    adata.obsm["X_a"][0] = 0
    with pytest.raises(ValueError, match="1 rows for which the metric is undefined"):
        sct.tl.comds(adata, sct.View("a", metric="cosine"))


def test_one_key_twice_with_other_columns():
    adata = blobs()
    sct.tl.eigenscores(adata, [sct.View("pca", dims=2), sct.View("pca", dims=4), "a"])
    assert list(adata.uns["eigenscores"]["views"]) == ["X_pca (1)", "X_pca (2)", "X_a"]


def test_default_keys_are_the_users_embeddings():
    adata = blobs()
    adata.obsm["spatial"] = adata.obsm["X_spatial"] = adata.obsm["X_a"].copy()
    adata.obsm["mask"] = adata.obsm["X_a"] > 0
    adata.obsm["counts"] = np.arange(90 * 20).reshape(90, 20)
    sct.tl.comds(adata, FIVE[:2], key_added="X_mine")
    sct.tl.eigenscores(adata, FIVE[:2], key_added="scores")
    sct.tl.neighbors(adata, FIVE[:2])
    sc.settings.logfile, sc.settings.verbosity = (stream := io.StringIO()), 2
    for _ in range(2):
        sct.tl.locomds(adata)
        assert list(adata.uns["locomds"]["views"]) == ["X_pca", *FIVE]
    assert "using the views X_pca, X_a" in stream.getvalue()
