"""Contact sheets: every tool's default map of each public set, beside its UMAP. Scores hide faults."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.figure import Figure

import sc_consensus as sct
from common import EIGHT, available, main_key

FOLDER = Path(__file__).parents[1] / "contact-sheets"
SETS = [
    *("stephenson", "duo8eq", "genomes", "paul15", "packer_neurons", "worm_l2_neurons"),
    *("asap_batches", "multibench_latent", "pallium_scvi", "stuart", "kazer", "digits"),
    *("multiome", "pbmc_multiome", "snare_cortex", "scicar_a549", "cbmc_cite"),
]
_OF_ALL_VIEWS = [
    "consensus_map",
    "locomds",
    "comds",
    "multisne",
    "metaspec",
    "multiisomap",
    "multille",
]
_COLUMNS, _WIDTH, _STRIPES = 4, 14.4, 10


@dataclass(frozen=True)
class Panel:
    """A map, and whether its tool warned that it has collapsed."""

    title: str
    layout: np.ndarray
    collapsed: bool = False


@dataclass(frozen=True)
class Inputs:
    """What a user would have: `main` representations, `views` for a consensus, and `maps`."""

    main: list[str]
    views: list[str]
    maps: list[str]


def draw_all() -> None:
    """Write one PNG per set."""
    for name, adata in available(SETS):
        print(f"wrote {draw(name, adata, list(panels(adata)))}", flush=True)


def panels(adata: AnnData) -> Iterator[Panel]:
    inputs = _prepare(adata)
    yield Panel("UMAP", adata.obsm["X_umap"])
    for tool in _OF_ALL_VIEWS:
        yield _panel(adata, tool, inputs.views)
    for tool in ("dreams", "steer"):
        yield _panel(adata, tool, inputs.main or inputs.views)
    if inputs.maps:
        yield _panel(adata, "stable_neighbors", inputs.maps, use_rep=inputs.main or inputs.views)
    if len(inputs.main) > 1:
        import scanpy as sc

        sct.tl.neighbors(adata, inputs.main)
        sc.tl.umap(adata, neighbors_key="consensus", key_added="joint")
        yield Panel("neighbors, then UMAP", adata.obsm["joint"])


def draw(name: str, adata: AnnData, found: list[Panel]) -> Path:
    rows = -(-len(found) // _COLUMNS)
    columns = min(_COLUMNS, len(found))
    figure = Figure(figsize=(_WIDTH, rows * _WIDTH / columns), layout="constrained")
    figure.suptitle(f"{name}, {adata.n_obs:,} cells")
    if "label" not in adata.obs:  # colours that show where the UMAP's parts went
        adata.obs["label"] = pd.qcut(adata.obsm["X_umap"][:, 0], _STRIPES)
    for place, panel in enumerate(found, 1):
        ax = figure.add_subplot(rows, columns, place)
        title = panel.title + " (warns of collapse)" * panel.collapsed
        adata.obsm["panel"] = panel.layout
        options = {"legend_loc": "none", "frameon": False, "show": False}
        sct.pl.embedding(adata, "panel", color="label", title=title, ax=ax, **options)
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(path := FOLDER / f"{name}.png", dpi=110)
    return path


def _prepare(adata: AnnData) -> Inputs:
    """Add `X_umap` if need be. Most objects hold a PCA, a UMAP and a t-SNE."""
    own = list(adata.obsm)
    if main := main_key(adata):
        if "X_tsne" in own:
            return Inputs([main], [main, "X_umap", "X_tsne"], EIGHT)
        maps = sct.pp.candidates(adata, use_rep=main)
        adata.obsm["X_umap"] = adata.obsm["X_cand_umap15"]
        return Inputs([main], [main, "X_umap", "X_cand_tsne50"], maps)
    if "X_umap" in own:
        return Inputs([], own, own)
    sct.tl.metaspec(
        adata, "X_rna" if "X_rna" in own else own[0], n_neighbors=15, key_added="X_umap"
    )
    return Inputs(own, own, [])


def _panel(adata: AnnData, tool: str, keys: list[str], **options: object) -> Panel:
    with warnings.catch_warnings(record=True, action="always") as caught:
        getattr(sct.tl, tool)(adata, keys, key_added="drawn", **options)
    collapsed = any("has collapsed" in str(warning.message) for warning in caught)
    return Panel(tool, adata.obsm["drawn"], collapsed)
