"""Make the tables of docs/benchmarks.md: `make benchmark`, on an otherwise idle Linux machine.

It also draws the contact sheets. Name some cases, `quality` or `sheets` to run only those, and write
no table.
"""

import multiprocessing
import os
import platform
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import quality
import report
import sc_consensus as sct
import sheets
import speed
from atlas import dask_atlas
from common import MissingDataError, Row, markdown

TABLES = Path(__file__).parents[1] / "docs" / "tables"
CASES = {case.__name__: case for case in [*speed.CASES, *report.CASES, dask_atlas]}
_PEERS = ("numba", "scikit-learn", "umap-learn", "openTSNE", "muon", "dask")


def main(chosen: list[str]) -> None:
    if unknown := set(chosen) - {*CASES, "quality", "sheets"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: quality, sheets, {', '.join(CASES)}.")
    _quiet()
    rows, complete = [], not chosen
    for name in [name for name in CASES if name in chosen or not chosen]:
        try:  # a process each, so that peak memory is the case's own
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found = pool.submit(_measure, CASES[name]).result()
        except MissingDataError as reason:
            print(f"{name} skipped: {reason}")
            found, complete = [], False
        for row in found:
            rows.append(
                [
                    row.case,
                    row.ours,
                    row.peer,
                    row.ratio,
                    row.aim + (" (**missed**)" if row.met is not None and not row.met else ""),
                ]
            )
            print(" | ".join(rows[-1]), flush=True)
    sections = "\n".join(quality.tables()) if "quality" in chosen or not chosen else ""
    print(sections)
    if complete:
        TABLES.mkdir(exist_ok=True)
        (TABLES / "speed.md").write_text(
            f"{_machine()}\n\n{markdown(['Case', 'Ours', 'Beside', 'Ratio', 'Aim'], rows)}"
        )
        (TABLES / "quality.md").write_text(sections)
    if "sheets" in chosen or not chosen:
        sheets.draw_all()


def _measure(case: Callable[[], Iterator[Row]]) -> list[Row]:
    _quiet()
    return list(case())


def _quiet() -> None:
    sct.settings.progress_bar = False
    warnings.simplefilter("ignore")


def _machine() -> str:
    processor = (
        Path("/proc/cpuinfo")
        .read_text()
        .partition("model name")[2]
        .partition("\n")[0]
        .strip("\t: ")
    )
    packages = ", ".join(f"{name} {version(name)}" for name in _PEERS)
    cores = f"{os.cpu_count()} cores ({processor or platform.machine()})"
    return f"Measured on {cores}, with Python {platform.python_version()}, {packages}."


if __name__ == "__main__":
    main(sys.argv[1:])
