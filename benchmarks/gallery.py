"""The pictures of the manual and the README. Each carries its own scores, so no caption does."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from sklearn.decomposition import PCA

import peers
import sc_consensus as sct
from common import DATA, available

FOLDER = Path(__file__).parents[1] / "docs" / "_static" / "gallery"
_INCHES, _LEGEND, _TITLE, _DPI = 3.4, 2.4, 0.8, 105
_COLOURS = 256  # in a PNG's palette, which keeps each file under 150 kB
_MEASURES = {
    "explained": "held-out variance explained",
    "cpd": "distance correlation",
    "purity": "purity",
    "mixing": "batch mixing",
}
_OVERLAID = ("AVB", "IL2")  # a false contact in worm_l2_neurons' UMAP


def draw_all() -> None:
    """Write every picture whose data is on this machine."""
    pictures = {
        "snare_counts": from_counts,
        "stephenson": one_pca,
        "multiome": lambda adata: modalities(adata, {"RNA": "X_rna", "ATAC": "X_atac"}),
        "cbmc_cite": lambda adata: modalities(adata, {"RNA": "X_rna", "the proteins": "X_adt"}),
        "packer_neurons": trajectory,
        "asap_batches": batches,
        "worm_l2_neurons": artefact,
    }
    for name, adata in available(pictures):
        _save(name, pictures[name](adata))
    for _, adata in available(["pbmc10k_cite"]):
        _save("clusters", verdicts(adata))
    _save("pbmc700", own_embeddings(sct.datasets.pbmc700()))


def own_embeddings(adata: AnnData) -> Figure:
    """Draw the README's first example beside the UMAP that went into it."""
    sct.tl.locomds(adata, keys=["X_pca", "X_umap"])
    adata.obs["label"], adata.uns["label_colors"] = (
        adata.obs["bulk_labels"],
        adata.uns["bulk_labels_colors"],
    )
    rows = {"label": ["cpd", "purity"]}
    return _beside(adata, {"UMAP": adata.obsm["X_umap"]}, ["X_pca"], rows, ("LoCoMDS", "X_locomds"))


def from_counts(whole: AnnData) -> Figure:
    """Draw the map of three normalisations beside the usual UMAP, both of part of the molecules."""
    adata = sct.pp.split_counts(whole)
    sct.tl.consensus_map(adata, keys := sct.pp.representations(adata))
    umaps = {"UMAP": peers.umap(peers.pca_of_logs(adata))}
    return _beside(adata, umaps, keys, {"label": ["explained", "purity"]})


def one_pca(adata: AnnData) -> Figure:
    adata.obsm["X_umap"] = peers.umap(adata.obsm["X_pca"])
    sct.tl.consensus_map(adata)
    return _beside(adata, {"UMAP": adata.obsm["X_umap"]}, ["X_pca"], {"label": ["cpd", "purity"]})


def modalities(adata: AnnData, views: dict[str, str]) -> Figure:
    """Draw the map of both modalities beside the UMAP of each."""
    umaps = {f"UMAP of {name}": peers.umap(adata.obsm[key]) for name, key in views.items()}
    sct.tl.consensus_map(adata, list(views.values()))
    return _beside(adata, umaps, list(views.values()), {"label": ["purity"]})


def trajectory(adata: AnnData) -> Figure:
    """Draw the lineages by cell type and by the embryo's age, beside their UMAP."""
    adata.obs["minutes"] = _column("packer_neurons", "time")
    adata.obsm["X_umap"] = peers.umap(adata.obsm["X_pca"])
    sct.tl.consensus_map(adata, ["X_pca", "X_umap"])
    rows = {"label": ["cpd", "purity"], "minutes": []}
    return _beside(adata, {"UMAP": adata.obsm["X_umap"]}, ["X_pca"], rows)


def batches(adata: AnnData) -> Figure:
    """Draw the corrected cells by type and by batch, beside the UMAPs before and after Harmony."""
    adata.obs["batch"] = pd.Categorical(_column("asap_batches", "batch"))
    adata.obsm["X_umap"] = peers.umap(adata.obsm["X_harmony"])
    sct.tl.consensus_map(adata, ["X_harmony", "X_umap"])
    umaps = {
        "UMAP after Harmony": adata.obsm["X_umap"],
        "UMAP before Harmony": peers.umap(adata.obsm["X_pca"]),
    }
    rows = {"label": ["cpd", "purity"], "batch": ["mixing"]}
    return _beside(adata, umaps, ["X_harmony"], rows)


def artefact(adata: AnnData) -> Figure:
    """Show two types that UMAP lays over each other, and the same cells in the data."""
    adata.obsm["X_umap"] = peers.umap(adata.obsm["X_pca"])
    sct.tl.consensus_map(adata, ["X_pca", "X_umap"])
    adata.obs["type"] = adata.obs["label"].cat.set_categories(_OVERLAID)
    both = adata[adata.obs["type"].notna()].copy()
    both.obsm["X_own"] = PCA(2, svd_solver="full").fit_transform(both.obsm["X_pca"])

    figure, (axes,) = _grid(1, 3)
    style = {"color": "type", "palette": ["#0072b2", "#d55e00"], "show": False}
    maps = {"UMAP": "X_umap", "Consensus map": "X_consensus_map"}
    for ax, (name, key) in zip(axes, maps.items(), strict=False):
        findings = sct.tl.audit(adata, key, "X_pca", groupby="label")
        finding = findings.set_index(["group", "other"]).loc[[_OVERLAID]].iloc[0]
        title = f"{name}\n{finding.verdict}, mixing {finding.map_mixing:.2f}"
        sct.pl.embedding(adata, key, title=title, size=16, legend_loc="none", ax=ax, **style)
    title = f"The data (a PCA of the two types)\nmixing {finding.data_mixing:.2f}"
    sct.pl.embedding(both, "X_own", title=title, size=50, ax=axes[-1], **style)
    for ax in axes:
        ax.set(xlabel="", ylabel="")
    return figure


def verdicts(adata: AnnData) -> Figure:
    sct.tl.consensus_map(adata, keys := sct.pp.representations(adata))
    sct.tl.neighbors(adata, keys)
    sc.tl.leiden(adata, resolution=1.5, neighbors_key="consensus", flavor="igraph", n_iterations=2)
    return sct.pl.audit_clusters(adata, groupby="leiden", n_findings=3, return_fig=True)


def _column(name: str, column: str) -> np.ndarray:
    with np.load(DATA / f"{name}.npz") as file:
        return file[column]


def _beside(
    adata: AnnData,
    umaps: dict[str, np.ndarray],
    reference: list[str],
    rows: dict[str, list[str]],
    ours: tuple[str, str] = ("Consensus map", "X_consensus_map"),
) -> Figure:
    """Draw our map, by its title and key, and `umaps`: a row per colour, titled with its measures."""
    adata.obsm.update(umaps | {ours[0]: adata.obsm[ours[1]]})
    keys, batch = [ours[0], *umaps], "batch" if "batch" in rows else None
    held_out = "held_out" if "held_out" in adata.layers else None
    scores = sct.tl.evaluate(
        adata, keys, use_rep=reference, held_out=held_out, groupby="label", batch=batch
    )
    figure, grid = _grid(len(rows), len(keys))
    for axes, (color, measures) in zip(grid, rows.items(), strict=True):
        sct.pl.compare(adata, keys[0], keys=keys[1:], color=color, ax=axes, show=False)
        for ax, key in zip(axes, keys, strict=True):
            figures = "\n".join(f"{_MEASURES[m]} {scores.loc[key, m]:.2f}" for m in measures)
            ax.set_title(f"{key}\n{figures}".strip())
    return figure


def _grid(n_rows: int, n_columns: int) -> tuple[Figure, Sequence[Sequence[Axes]]]:
    size = (n_columns * _INCHES + _LEGEND, n_rows * (_INCHES + _TITLE))
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False)


def _save(name: str, figure: Figure) -> None:
    figure.savefig(buffer := io.BytesIO(), dpi=_DPI, bbox_inches="tight")
    FOLDER.mkdir(exist_ok=True)
    image = Image.open(buffer).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    image.save(path := FOLDER / f"{name}.png", optimize=True)
    print(f"wrote {path}", flush=True)
