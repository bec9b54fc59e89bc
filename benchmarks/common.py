"""The public data, and tables."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

DATA = Path(os.environ.get("SC_CONSENSUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
EIGHT = ["X_pca2", "X_tsne", "X_artsne", "X_umap", "X_pacmap", "X_trimap", "X_phate", "X_fa2"]
SEEDS = (0, 1, 2)


class MissingDataError(Exception):
    """A public data set is not on this machine."""


def public(name: str) -> AnnData:
    arrays = _arrays(name)
    views = {key: x for key, x in arrays.items() if x.ndim == 2}
    if "counts_data" not in arrays:
        return annotated(views, arrays.get("labels"))
    cells, var = annotated(views, arrays["labels"]), pd.DataFrame(index=arrays["genes"])
    for column in {"batch", "sample", "donor", "condition"} & arrays.keys():
        cells.obs[column] = pd.Categorical(arrays[column])
    return AnnData(_sparse(arrays, "counts"), cells.obs, var, obsm=dict(cells.obsm))


def peaks(name: str) -> AnnData:
    """Return a set's ATAC counts."""
    arrays = _arrays(name)
    obs, var = annotated({}, arrays["labels"]).obs, pd.DataFrame(index=arrays["peaks"])
    return AnnData(_sparse(arrays, "atac"), obs, var)


def antibodies(name: str) -> AnnData:
    """Return a set's protein counts."""
    arrays = _arrays(name)
    obs, var = annotated({}, arrays["labels"]).obs, pd.DataFrame(index=arrays["proteins"])
    return AnnData(arrays["adt_counts"].astype(np.float32), obs, var)


def _arrays(name: str) -> dict[str, np.ndarray]:
    path = DATA / f"{name}.npz"
    if not path.exists():
        raise MissingDataError(f"{path.name} is not in SC_CONSENSUS_DATA")
    with np.load(path) as file:
        return dict(file)


def _sparse(arrays: Mapping[str, np.ndarray], name: str) -> sparse.csr_matrix:
    parts = tuple(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
    return sparse.csr_matrix(parts, tuple(arrays[f"{name}_shape"]), np.float32)


def with_thinned_half(adata: AnnData, seed: int) -> AnnData:
    """Return the counts, of which a random half of the cells, `obs["half"]`, keep a quarter."""
    rng, x = np.random.default_rng(seed), sparse.csr_matrix(adata.X, copy=True)
    is_thinned = rng.random(adata.n_obs) < 0.5
    chances = np.repeat(np.where(is_thinned, 0.25, 1), np.diff(x.indptr))
    x.data[:] = rng.binomial(x.data.astype(int), chances)
    x.eliminate_zeros()
    obs = adata.obs.assign(half=pd.Categorical(np.where(is_thinned, "thinned", "whole")))
    return AnnData(x, obs, adata.var)[x.getnnz(axis=1) > 0].copy()


def with_batch_effect(adata: AnnData, column: str, seed: int) -> AnnData:
    """Return the counts, of which each batch keeps its own random share of each feature."""
    rng, x = np.random.default_rng(seed), sparse.csr_matrix(adata.X, copy=True)
    codes = pd.factorize(adata.obs[column])[0]
    chances = np.minimum(rng.lognormal(-0.4, 0.4, (codes.max() + 1, adata.n_vars)), 1)
    of_entries = chances[np.repeat(codes, np.diff(x.indptr)), x.indices]
    x.data[:] = rng.binomial(x.data.astype(int), of_entries)
    x.eliminate_zeros()
    return AnnData(x, adata.obs.copy(), adata.var)[x.getnnz(axis=1) > 0].copy()


def available(names: Iterable[str]) -> Iterator[tuple[str, AnnData]]:
    """Yield the public sets, and say which are not on this machine."""
    for name in names:
        try:
            yield name, public(name)
        except MissingDataError as reason:
            print(f"skipped: {reason}")


def main_key(adata: AnnData) -> str | None:
    """Return the representation of a set that has one modality."""
    return next((k for k in ("X_harmony", "X_pca", "X_latent", "X_scvi") if k in adata.obsm), None)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def medians(runs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(runs).groupby(level=0, sort=False).median()


def by_half(table: pd.DataFrame, chosen_on: Sequence[str]) -> pd.DataFrame:
    """Add to a table of sets the means of those that constants were chosen on, of the rest, and of all."""
    first, rest = table[is_first := table.index.isin(chosen_on)], table[~is_first]
    means = {
        "Mean of the sets used for tuning": first.mean(),
        "Mean of the other sets": rest.mean(),
        "All": table.mean(),
    }
    chosen, others, both = (pd.DataFrame([row], [name]) for name, row in means.items())
    return pd.concat([first, chosen, rest, others, both])


def marked(
    title: str,
    table: pd.DataFrame,
    columns: Mapping[str, str],
    sign: str = "",
    rows_are: str = "",
) -> str:
    """Return a section with some `columns`. `rows_are` is the heading of the first column."""
    table = table[list(columns)]
    rows = [
        [str(name), *("" if np.isnan(value) else f"{value:{sign}.3f}" for value in row)]
        for name, row in table.iterrows()
    ]
    return f"### {title}\n\n{markdown([rows_are, *columns.values()], rows)}"


def annotated(views: dict[str, np.ndarray], labels: np.ndarray | None) -> AnnData:
    n_cells = len(next(iter(views.values()), labels))
    obs = pd.DataFrame(index=np.arange(n_cells).astype(str))
    if labels is not None:
        obs["label"] = pd.Categorical(labels)
    return AnnData(obs=obs, obsm={f"X_{name}": x for name, x in views.items()})
