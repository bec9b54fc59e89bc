"""The report answers its own question, and says why it can or cannot name a best map."""

import numpy as np
import pytest
from anndata import AnnData

import sc_consensus as sct
from helpers.cells import annotated, blobs
from helpers.counts import counts
from helpers.reports import section

pytest.importorskip("bokeh")
pytestmark = pytest.mark.extended

SECTIONS = ("answer", "maps", "summary", "scores", "findings", "clusters", "methods")


def types(sizes=(500, 400, 300, 100)):
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    pca = 12 * np.eye(10)[labels] + rng.normal(size=(len(labels), 10))
    umap = 15 * np.column_stack(np.divmod(labels, 2)) + pca[:, 6:8]
    return annotated({"pca": pca, "umap": umap}, labels)


def said(adata, folder, name, *keys, **options):
    sct.report(adata, folder / "r.html", *keys, **{"basis": "umap"} | options)
    return section(folder / "r.html", name)


def test_a_faithful_map_gets_a_yes(tmp_path):
    answer = said(types(), tmp_path, "answer")
    assert answer.startswith("Yes. umap shows correctly which cells are similar.")
    assert "unreliable, which is normal" in answer


def test_a_small_split_type_gets_a_mostly_although_few_cells_are_unreliable(tmp_path):
    adata = types()
    adata.obsm["X_umap"][-50:] += 20
    answer = said(adata, tmp_path, "answer")
    assert answer.startswith("Mostly. umap")
    assert "8% of its cells are unreliable, which is normal." in answer
    assert "share of unreliable cells: 3 (100%) What to do: Judge the groups" in answer
    assert "In 1 place, it separates cells that belong together:" in answer
    assert "The 100 cells of “3” are drawn as 2 separate pieces, of 50 and 50 cells" in answer


def test_the_answer_names_only_the_kinds_of_fault_that_were_found(tmp_path):
    adata = types()
    adata.obsm["X_umap"][-100:] -= 15
    assert "In 1 place, it joins cells that do not belong together:" in said(
        adata, tmp_path, "answer"
    )
    adata.obsm["X_umap"][500:700] += 40
    assert "belong together or joins cells that do not. The worst" in said(
        adata, tmp_path, "answer"
    )


def test_a_matrix_of_zeros_is_not_taken_for_counts(tmp_path):
    given = types((100, 100, 100))
    adata = AnnData(np.zeros((300, 20), np.float32), given.obs, obsm=dict(given.obsm))
    clusters = said(adata, tmp_path, "clusters")
    assert "which the object lacks" in clusters
    assert "there are no counts to test" in clusters


def test_a_shuffled_map_gets_a_no_and_nothing_is_called_correct(tmp_path):
    adata = types()
    adata.obsm["X_umap"] = np.random.default_rng(0).permutation(adata.obsm["X_umap"])
    answer = said(adata, tmp_path, "answer")
    assert answer.startswith("No. umap places too many cells wrongly.")
    assert "far more than normal" in answer
    assert "name that as use_rep" in answer
    assert "None of the checks found anything to rely on." in section(
        tmp_path / "r.html", "summary"
    )


def test_a_stored_threshold_is_not_passed_off_as_the_usual_one(tmp_path):
    sct.tl.reliability(adata := types(), "umap", alpha=0.5)
    assert "marked with alpha = 0.5" in said(adata, tmp_path, "answer")


def test_without_a_reference_there_is_no_answer(tmp_path):
    adata = types()
    del adata.obsm["X_umap"]
    assert said(adata, tmp_path, "answer", basis="pca").startswith("Not known. pca could not be")


def test_why_no_best_map_can_be_named(tmp_path):
    adata = blobs()
    summary = said(adata, tmp_path, "summary", ["b"], basis="a")
    assert "No best map can be named. The maps could only be scored on the data that" in summary
    del adata.obsm["X_pca"]
    summary = said(adata, tmp_path, "summary", ["b"], basis="a")
    assert "No best map can be named. The maps could only be compared with each other" in summary

    split = sct.pp.split_counts(counts())
    sct.pp.representations(split, n_comps=10)
    split.obsm["X_umap"] = split.obsm["X_rep_log"][:, :2].copy()
    split.obsm["X_tsne"] = -split.obsm["X_umap"]
    summary = said(split, tmp_path, "summary")
    assert "No best map can be named. On the held-out count data" in summary
    assert "differ by less than 1 percentage point" in summary
    with pytest.warns(UserWarning, match="held-out"):
        summary = said(split, tmp_path, "summary", held_out="rep_log")
    assert "No best map can be named. Every map was computed from data that includes" in summary


@pytest.mark.parametrize(
    ("second", "noun"), [("nmf", "representation"), ("adt", "modality"), (None, None)]
)
def test_only_several_measurements_are_called_modalities(tmp_path, second, noun):
    adata = types((100, 100, 100))
    if second:
        noise = np.random.default_rng(1).normal(size=(300, 10))
        adata.obsm[f"X_{second}"] = adata.obsm["X_pca"] + noise
        sct.tl.neighbors(adata, ["pca", second])
    bars = said(adata, tmp_path, "contributions", use_rep="pca")
    assert bars.startswith(f"What does each {noun} add?") if noun else bars is None
    text = " ".join(section(tmp_path / "r.html", name) for name in SECTIONS)
    assert ("modalit" in text) == (noun == "modality")
