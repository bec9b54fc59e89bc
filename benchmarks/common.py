"""Data, clocks and tables for the benchmarks."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

DATA = Path(os.environ.get("SC_CONSENSUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
EIGHT = ["X_pca2", "X_tsne", "X_artsne", "X_umap", "X_pacmap", "X_trimap", "X_phate", "X_fa2"]


class MissingDataError(Exception):
    """A public data set is not on this machine."""


@dataclass(frozen=True)
class Row:
    """One line of a table: a measurement, what it is compared with, and whether it meets its aim."""

    case: str
    ours: str
    peer: str = ""
    ratio: str = ""
    aim: str = ""
    met: bool | None = None


def faster(case: str, ours: float, peer: str, theirs: float, aim: float) -> Row:
    ratio = theirs / ours
    return Row(
        case,
        f"{ours:.2f} s",
        f"{peer}: {theirs:.1f} s",
        f"{ratio:.1f}× faster",
        f"≥ {aim:g}×",
        ratio >= aim,
    )


def costs(case: str, ours: float, base: str, theirs: float, aim: float) -> Row:
    ratio = ours / theirs
    return Row(
        case,
        f"{ours:.2f} s",
        f"{base}: {theirs:.2f} s",
        f"{ratio:.2f}× its time",
        f"≤ {aim:g}×",
        ratio <= aim,
    )


def memory(case: str, aim: float) -> Row:
    peak = peak_gigabytes()
    return Row(f"{case}: peak memory", f"{peak:.2f} GB", aim=f"< {aim:g} GB", met=peak < aim)


def peak_gigabytes() -> float:
    """Return this process's peak resident memory, its data and imports included."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """Return the median wall time of `work`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def warm_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    work()
    return seconds(work, repeats)


def compiled_seconds(work: Callable[[], Any]) -> float:
    """Return the wall time of a second run, less what numba spends compiling again in it."""
    from numba.core import event

    compiling = [0.0]
    work()
    with event.install_timer("numba:compile", compiling.append):
        total = seconds(work)
    return total - sum(compiling)


def public(name: str) -> AnnData:
    path = DATA / f"{name}.npz"
    if not path.exists():
        raise MissingDataError(f"{path.name} is not in SC_CONSENSUS_DATA")
    with np.load(path) as file:
        arrays = dict(file)
    return _annotated({key: x for key, x in arrays.items() if x.ndim == 2}, arrays.get("labels"))


def available(names: Iterable[str]) -> Iterator[tuple[str, AnnData]]:
    """Yield the public sets, and say which are not on this machine."""
    for name in names:
        try:
            yield name, public(name)
        except MissingDataError as reason:
            print(f"skipped: {reason}")


def simulated_views(n: int, n_views: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Return 2-D views that agree on twelve clusters, but move each somewhere else."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    centres, labels = 6 * fixed.normal(size=(12, 2)), rng.integers(12, size=n)
    within = rng.normal(size=(n, 2))
    return {
        f"v{view}": (
            (centres + 1.5 * fixed.normal(size=(12, 2)))[labels]
            + within
            + 0.3 * rng.normal(size=(n, 2))
        ).astype(np.float32)
        for view in range(n_views)
    }


def simulated_embeddings(n: int, n_views: int) -> AnnData:
    return _annotated(simulated_views(n, n_views), None)


def simulated_cells(n: int, widths: dict[str, int]) -> AnnData:
    """Return wide views of twenty clusters, whose columns lose variance as principal components do."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(1)
    labels = rng.integers(20, size=n)
    views = {
        name: (2 * fixed.normal(size=(20, width))[labels] + rng.normal(size=(n, width)))
        / np.arange(1, width + 1) ** 0.5
        for name, width in widths.items()
    }
    return _annotated({name: x.astype(np.float32) for name, x in views.items()}, labels)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _annotated(views: dict[str, np.ndarray], labels: np.ndarray | None) -> AnnData:
    obs = pd.DataFrame(index=np.arange(len(next(iter(views.values())))).astype(str))
    if labels is not None:
        obs["label"] = pd.Categorical(labels)
    return AnnData(obs=obs, obsm={f"X_{name}": x for name, x in views.items()})
