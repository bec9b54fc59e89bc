"""The consensus map beside its inputs and its rivals, at several scales."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

import sc_consensus as sct
from common import EIGHT, available, markdown

SETS = ("duo8eq", "stephenson", "genomes", "worm_l2_neurons", "paul15", "packer_neurons")
_SCALES = (3, 50, 200)
_COLUMNS = {"knn": "KNN", "cpd": "CPD", "purity": "Purity", "auc": "AUC"}
_COLUMNS |= {f"recall{k}": f"Recall at {k}" for k in _SCALES} | {"fill": "Fill", "torn": "Torn"}
_COLUMNS["false"] = "False findings"


def tables() -> Iterator[str]:
    """Yield a Markdown section with the means over the sets, and one per set."""
    scores = {name: _scores(name, adata) for name, adata in available(SETS)}
    if scores:
        yield _section("Mean of the sets", sum(scores.values()) / len(scores))
    for name, table in scores.items():
        yield _section(f"Rivals on {name}", table)


def _scores(name: str, adata: AnnData) -> pd.DataFrame:
    from openTSNE import TSNE
    from pacmap import LocalMAP, PaCMAP
    from umap import UMAP

    x, inputs = adata.obsm["X_pca"], EIGHT if name == "duo8eq" else sct.pp.candidates(adata)
    sct.tl.consensus_map(adata, ["X_pca", *inputs], key_added="`consensus_map`")
    sct.tl.consensus_map(adata, "X_pca", key_added="The same without votes")
    rivals = {
        "openTSNE": np.array(TSNE(n_jobs=2, random_state=0).fit(x)),
        "UMAP": UMAP(random_state=0).fit_transform(x),
        "PaCMAP": PaCMAP(random_state=0).fit_transform(x.copy()),
        "LocalMAP": LocalMAP(random_state=0).fit_transform(x.copy()),
        "PCA": PCA(2).fit_transform(x),
    }
    adata.obsm.update(rivals)
    shown = ["`consensus_map`", "The same without votes", *rivals]
    table = sct.tl.evaluate(adata, [*shown, *inputs], use_rep="X_pca", labels="label")
    true = _nearest(x)
    recalls = {key: _recalls(_nearest(adata.obsm[key]), true) for key in table.index}
    table["false"] = [_false_findings(adata, key) for key in table.index]
    table = table.join(pd.DataFrame(recalls).T)[list(_COLUMNS)]
    table.loc["Best input on each measure"] = _best(table.loc[inputs])
    return table.drop(inputs)


def _false_findings(adata: AnnData, key: str) -> int:
    return (
        sct.tl.audit(adata, key, "X_pca", groupby="label")["verdict"].str.startswith("false").sum()
    )


def _nearest(x: np.ndarray) -> np.ndarray:
    return NearestNeighbors(n_neighbors=max(_SCALES)).fit(x).kneighbors(return_distance=False)


def _recalls(found: np.ndarray, true: np.ndarray) -> dict[str, float]:
    merged = {k: np.sort(np.hstack([found[:, :k], true[:, :k]]), axis=1) for k in _SCALES}
    return {f"recall{k}": (np.diff(both) == 0).sum() / len(both) / k for k, both in merged.items()}


def _best(table: pd.DataFrame) -> pd.Series:
    return table.max().mask(table.columns.isin(["torn", "false"]), table.min())


def _section(title: str, table: pd.DataFrame) -> str:
    table = table.round(3)
    text = table.map("{:.3f}".format).assign(false=table["false"].map("{:.3g}".format))
    text = text.mask(table == _best(table), "**" + text + "**")
    rows = [[str(name), *row] for name, row in text.iterrows()]
    return f"### {title}\n\n{markdown(['Map', *_COLUMNS.values()], rows)}"
