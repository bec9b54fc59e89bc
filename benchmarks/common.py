"""The public data, and tables."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

DATA = Path(os.environ.get("SC_CONSENSUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
EIGHT = ["X_pca2", "X_tsne", "X_artsne", "X_umap", "X_pacmap", "X_trimap", "X_phate", "X_fa2"]


class MissingDataError(Exception):
    """A public data set is not on this machine."""


def public(name: str) -> AnnData:
    path = DATA / f"{name}.npz"
    if not path.exists():
        raise MissingDataError(f"{path.name} is not in SC_CONSENSUS_DATA")
    with np.load(path) as file:
        arrays = dict(file)
    return annotated({key: x for key, x in arrays.items() if x.ndim == 2}, arrays.get("labels"))


def available(names: Iterable[str]) -> Iterator[tuple[str, AnnData]]:
    """Yield the public sets, and say which are not on this machine."""
    for name in names:
        try:
            yield name, public(name)
        except MissingDataError as reason:
            print(f"skipped: {reason}")


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def annotated(views: dict[str, np.ndarray], labels: np.ndarray | None) -> AnnData:
    obs = pd.DataFrame(index=np.arange(len(next(iter(views.values())))).astype(str))
    if labels is not None:
        obs["label"] = pd.Categorical(labels)
    return AnnData(obs=obs, obsm={f"X_{name}": x for name, x in views.items()})
