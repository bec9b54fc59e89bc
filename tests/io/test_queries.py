"""Queries as users bring them: features are matched by name, and modalities by assay."""

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import sc_consensus as sct
from helpers.counts import counts, with_proteins
from helpers.measures import mantel
from helpers.storage import frozen
from sc_consensus._io.base import counts as read_counts

pytestmark = pytest.mark.extended

IDS = [f"ENSG{j:011d}" for j in range(400)]


def mapped(data, **options):
    sct.pp.representations(data, **options)
    sct.tl.consensus_map(data)
    return data


@pytest.fixture(scope="module")
def reference():
    return mapped(counts())


@pytest.fixture
def query():
    return counts(200, seed=1)


def placed(query, reference, **options):
    return sct.tl.project(query, reference, copy=True, **options).obsm["X_consensus_map"]


def renamed(adata, index, **columns):
    adata = adata.copy()
    adata.var = pd.DataFrame({name: list(x) for name, x in columns.items()}, list(map(str, index)))
    return adata


@pytest.mark.parametrize("column", ["_index", "feature_name"])
def test_numbered_genes_are_matched_by_their_names_on_either_side(column, query):
    plain = mapped(counts()[:, 1:].copy())
    numbered = mapped(renamed(counts()[:, 1:], range(399), **{column: plain.var_names}))
    expected = placed(query, plain)
    numbered_query = renamed(query, range(400), **{column: query.var_names})
    for own, theirs in [(numbered_query, plain), (numbered_query, numbered), (query, numbered)]:
        np.testing.assert_allclose(placed(own, theirs), expected, atol=1e-3)


def test_numbers_are_names_only_for_the_very_same_features(query, reference):
    numbered = mapped(renamed(counts(), range(400)))
    np.testing.assert_allclose(
        placed(renamed(query, range(400)), numbered), placed(query, reference)
    )
    with pytest.raises(ValueError, match="only numbers are not used"):
        placed(renamed(query[:, 1:], range(399)), numbered)


def test_the_references_own_numbers_are_matched_in_any_order(query):
    numbered, own = mapped(renamed(counts(), range(400))), renamed(query, range(400))
    np.testing.assert_allclose(placed(own[:, ::-1], numbered), placed(own, numbered), atol=1e-3)


def test_the_layer_that_the_reference_recorded_is_read_or_the_one_that_is_named(query):
    atlas, other = counts(), query.X[::-1]
    atlas.layers["raw_umi"] = atlas.X.copy()
    expected = placed(query, mapped(atlas, layer="raw_umi"))
    query.layers["raw_umi"], query.layers["counts"], query.X = query.X.copy(), other, other
    np.testing.assert_array_equal(placed(query, atlas), expected)
    np.testing.assert_allclose(placed(query, atlas, layer="counts"), expected[::-1], atol=1e-3)
    with pytest.raises(KeyError, match=r"no layer of the query called 'raw_um'\. Did you mean"):
        placed(query, atlas, layer="raw_um")


def test_ids_meet_symbols_through_a_column(query, reference, said):
    expected, symbols = placed(query, reference), query.var_names
    versioned = [f"{name}.7" for name in IDS]
    by_id = renamed(query, versioned, symbol=symbols)[:, ::-1]
    np.testing.assert_allclose(placed(by_id, reference), expected, atol=1e-3)
    assert "by the query's var['symbol'] and the reference's var_names" in said()[-2]
    np.testing.assert_allclose(placed(by_id, reference, gene_symbols="symbol"), expected, atol=1e-3)
    with pytest.raises(KeyError, match="Did you mean 'symbol'"):
        placed(by_id, reference, gene_symbols="symbols")
    of_ids = mapped(renamed(counts(), IDS, symbol=symbols))[
        :, :10
    ]  # whose record keeps the symbols
    np.testing.assert_allclose(placed(query, of_ids), expected, atol=1e-3)
    np.testing.assert_allclose(placed(renamed(query, versioned), of_ids), expected, atol=1e-3)
    later = reference.copy()
    later.var["gene_ids"] = IDS
    np.testing.assert_allclose(placed(renamed(query, IDS), later), expected, atol=1e-3)


def test_genes_that_were_padded_with_zeros_count_as_missing(query, reference):
    fewer = query[:, np.arange(400) % 3 > 0].copy()
    padded = ad.concat([fewer, query[:0]], join="outer")
    with pytest.warns(UserWarning, match="lacks 134 of the 400 genes"):
        expected = placed(fewer, reference)
    with pytest.warns(UserWarning, match="lacks 134 of the 400 genes .* zero in every cell"):
        np.testing.assert_allclose(placed(padded, reference), expected, atol=1e-3)
    placed(query[:3], reference)  # whose zeros are chance


def test_the_markers_of_other_types_are_not_taken_for_padding():
    adata = counts(900)
    is_marker = np.arange(400) % 8 == adata.obs["label"].to_numpy(int)[:, None]
    adata.X = adata.X.toarray() * (is_marker | (np.arange(400) % 8 >= 4))
    query = adata[600:][adata.obs["label"][600:] == 0].copy()
    assert (query.X.sum(axis=0) == 0).mean() > 1 / 3
    sct.tl.project(query, mapped(adata[:600].copy()), labels="label")  # which must not warn
    assert (query.obs["consensus_map_label"] == 0).all()


def test_a_small_panel_is_refused_for_its_true_cause_and_the_advice_works(query, reference):
    panel = query[:, :70].copy()
    before = frozen(panel)
    with pytest.raises(ValueError, match=r"too few genes.* mask_var=reference.var_names.isin"):
        sct.tl.project(panel, reference)
    assert frozen(panel) == before
    masked = mapped(counts(), mask_var=reference.var_names.isin(panel.var_names))
    sct.tl.project(panel, masked, labels="label")
    assert (panel.obs["consensus_map_label"] == panel.obs["label"]).mean() > 0.75


def logged_proteins(rna):
    adata = with_proteins(rna)
    adata.X = np.log1p(adata.X)
    adata.X[:, 9] = adata.X[:, 0] + np.random.default_rng(0).normal(0, 0.1, adata.n_obs)
    adata.obs["label"] = rna.obs["label"]
    return adata


@pytest.mark.parametrize("key", ["X", "X_adt"])
def test_a_view_of_features_is_matched_by_name(key):
    def made(adata):
        return adata if key == "X" else ad.AnnData(obs=adata.obs, obsm={key: adata.to_df()})

    reference, query = made(logged_proteins(counts(300))), logged_proteins(counts(100, seed=1))
    sct.tl.consensus_map(reference, key)
    expected = placed(made(query), reference)
    np.testing.assert_allclose(placed(made(query[:, ::-1]), reference), expected, atol=1e-3)
    with pytest.warns(
        UserWarning, match="lacks 2 of the 10 features .* p0, p8. Their values are estimated"
    ):
        fewer = placed(made(query[:, [9, *range(1, 8)]]), reference)
    assert mantel(fewer, expected) > 0.95
    query.var_names = query.var_names.str.upper()
    with pytest.warns(UserWarning, match="matched by position"):
        np.testing.assert_allclose(placed(made(query), reference), expected, atol=1e-3)
    with pytest.raises(ValueError, match="give both the same names"):
        placed(made(query[:, 1:]), reference)


@pytest.mark.parametrize("name", ["RNA", "gex", None])
@pytest.mark.parametrize("ours", [True, False], ids=["from counts", "a shared model"])
def test_rna_is_found_whatever_its_modality_is_called(name, ours, query, said):
    rna, log = counts(), sc.settings.logfile
    if not ours:
        for own in (rna, query):
            own.obsm["X_scVI"] = np.log1p(own.X[:, :100].toarray())
    reference = md.MuData({"rna": rna, "prot": logged_proteins(rna)})
    mapped(reference) if ours else sct.tl.consensus_map(reference)
    expected = placed(md.MuData({"rna": query}), reference)
    found = placed(md.MuData({name: query}) if name else query, reference)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert "the query has no data for the reference's 'prot'" in log.getvalue()
    both = [md.MuData({name or "rna": query, p: logged_proteins(query)}) for p in ("prot", "ADT")]
    np.testing.assert_allclose(placed(both[0], reference), placed(both[1], reference), atol=1e-3)


def test_a_mudata_is_placed_in_a_plain_reference_and_an_unknown_modality_is_named(query, reference):
    expected = placed(query, reference)
    np.testing.assert_allclose(placed(md.MuData({"GEX": query}), reference), expected, atol=1e-3)
    cite = mapped(md.MuData({"rna": (rna := counts()), "prot": logged_proteins(rna)}))
    with pytest.warns(UserWarning, match="without the reference's 'prot', and its own 'surface'"):
        placed(md.MuData({"rna": query, "surface": logged_proteins(query)}), cite)


def test_a_modality_of_another_name_without_counts_is_left_out_with_its_reason(query):
    cite = mapped(md.MuData({"rna": (rna := counts()), "prot": logged_proteins(rna)}))
    query.X = sc.pp.scale(query.X.toarray())
    with pytest.warns(UserWarning, match="without the reference's 'rna'. The query needs counts"):
        placed(md.MuData({"RNA": query, "prot": logged_proteins(query)}), cite)
    with pytest.raises(ValueError, match="The query needs counts"):
        placed(query, cite)


def test_without_a_key_the_only_map_is_taken(query, reference):
    sct.tl.project(query, reference)
    assert query.uns["consensus_map"]["params"]["key"] == "consensus_map"
    several = sct.tl.comds(reference[:100], copy=True)
    with pytest.raises(KeyError, match="several maps: consensus_map, comds"):
        sct.tl.project(query, several)
    sct.tl.locomds(several)
    assert "X_locomds" in sct.tl.project(query, several, copy=True).obsm


def test_a_query_without_padding_is_read_once(query, reference, monkeypatch):
    passes, blocks = [], read_counts._blocks
    monkeypatch.setattr(read_counts, "_blocks", lambda x: passes.append(x.shape) or blocks(x))
    placed(query, reference)
    assert passes == [query.shape]


def test_a_query_must_be_an_anndata_or_a_mudata(query, reference):
    with pytest.raises(TypeError, match="AnnData or a MuData, not ndarray"):
        placed(query.X.toarray(), reference)
