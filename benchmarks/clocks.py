"""Clocks, and the rows of the speed table."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event


@dataclass(frozen=True)
class Row:
    """One line of a table: a measurement and what it is compared with."""

    case: str
    ours: str
    peer: str = ""
    ratio: str = ""
    quality: str = ""


@dataclass(frozen=True)
class Timed:
    """How long some work took, and what it returned."""

    seconds: float
    result: Any


@dataclass(frozen=True)
class Score:
    """A named measure of a result's quality."""

    name: str
    of: Callable[[Any], float]

    def __call__(self, *runs: Timed) -> str:
        """Return the name, and each run's figure."""
        return f"{self.name} {' / '.join(f'{self.of(run.result):.3f}' for run in runs)}"


def faster(case: str, ours: Timed, peer: str, theirs: Timed, *scores: Score) -> Row:
    ratio, quality = theirs.seconds / ours.seconds, "; ".join(own(ours, theirs) for own in scores)
    return Row(case, *_times(ours, peer, theirs), f"{ratio:.1f}× faster", quality)


def costs(case: str, ours: Timed, base: str, theirs: Timed, score: Score | str) -> Row:
    """Compare with a base. If that has no such result, `score` is the finished text."""
    ratio = ours.seconds / theirs.seconds
    quality = score if isinstance(score, str) else score(ours, theirs)
    return Row(case, *_times(ours, base, theirs), f"{ratio:.2f}× as long", quality)


def amount(case: str, value: float, unit: str) -> Row:
    return Row(case, f"{value:.3g} {unit}")


def memory(case: str) -> Row:
    return amount(f"{case}: peak memory", peak_gigabytes(), "GB")


def grows(case: str, gigabytes: float, base: str, theirs: float) -> Row:
    return Row(
        case, f"{gigabytes:.2f} GB", f"{base}: {theirs:.2f} GB", f"{gigabytes / theirs:.2f}×"
    )


def peak_gigabytes() -> float:
    """Return this process's peak resident memory, its data and imports included."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def timed(work: Callable[[], Any]) -> Timed:
    """Run `work`, and take off the wall time whatever numba spends compiling in it."""
    compiling, start = [0.0], time.perf_counter()
    with event.install_timer("numba:compile", compiling.append):
        result = work()
    return Timed(time.perf_counter() - start - sum(compiling), result)


def race(*sides: Callable[[], Any], rounds: int = 3, warm_up: bool = True) -> list[Timed]:
    """Run the sides in turn, since the machine's speed drifts, and return their median times."""
    for work in sides if warm_up else ():
        work()
    runs = zip(*([timed(work) for work in sides] for _ in range(rounds)), strict=True)
    return [Timed(float(np.median([run.seconds for run in own])), own[-1].result) for own in runs]


def _times(ours: Timed, peer: str, theirs: Timed) -> tuple[str, str]:
    return f"{ours.seconds:.3g} s", f"{peer}: {theirs.seconds:.3g} s"
