"""Make the tables of docs/benchmarks.md: `make benchmark`, on an otherwise idle Linux machine.

It also draws the contact sheets and the gallery. Name some of these to make only those. Name some
cases of the speed table to print only those, and write nothing.
"""

import multiprocessing
import os
import platform
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path

import scanpy as sc

import ablation
import assays
import atlas
import clusters
import combined
import consensus
import controls
import counts
import denoising
import evaluation
import gallery
import held_out
import modalities
import projection
import quality
import report
import rival
import sheets
import speed
import targets
import trust
import tsne
import waits
from clocks import Row
from common import DATA, MissingDataError, markdown

TABLES = Path(__file__).parents[1] / "docs" / "tables"
_RULES = Path(__file__).with_name("ablation.md")  # for contributors, and not in the manual
CASES = {
    case.__name__: case
    for part in (
        rival,
        counts,
        assays,
        tsne,
        waits,
        speed,
        evaluation,
        report,
        trust,
        clusters,
        projection,
        atlas,
    )
    for case in part.CASES
}
PICTURES = {module.__name__: module.draw_all for module in (sheets, gallery)}
SECTIONS = {
    module.__name__: module.tables
    for module in (
        combined,
        held_out,
        controls,
        projection,
        assays,
        consensus,
        denoising,
        targets,
        quality,
        modalities,
        trust,
        clusters,
        ablation,
    )
}
_HEADER = ["Case", "Ours", "Compared with", "Ratio", "Quality: ours / the other"]
_PEERS = (
    "numba",
    "scikit-learn",
    "scikit-learn-intelex",
    "brisc",
    "scranpy",
    "manifolds-rs",
    "umap-learn",
    "openTSNE",
    "muon",
    "snapatac2",
    "dask",
)


def main(chosen: list[str]) -> None:
    known = ["speed", *SECTIONS, *PICTURES, *CASES]
    if unknown := set(chosen) - set(known):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    _quiet()
    for name in chosen or ["speed", *SECTIONS, *PICTURES]:
        if name in CASES:
            _rows(name)
        elif name in PICTURES:
            PICTURES[name]()
        else:
            _write(name, _speed_table() if name == "speed" else "\n".join(SECTIONS[name]()))


def _write(name: str, text: str) -> None:
    """Replace a table, unless the public data is absent and it would lose rows."""
    print(text, flush=True)
    if DATA.is_dir():
        (_RULES if name == "ablation" else TABLES / f"{name}.md").write_text(text)


def _speed_table() -> str:
    rows = [row for name in CASES for row in _rows(name)]
    return f"{_machine()}\n\n{markdown(_HEADER, rows)}"


def _rows(name: str) -> list[list[str]]:
    try:  # a process each, so that peak memory is the case's own
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(_measure, CASES[name]).result()
    except MissingDataError as reason:
        print(f"{name} skipped: {reason}")
        return []
    rows = [list(astuple(row)) for row in found]
    print("\n".join(" | ".join(row) for row in rows), flush=True)
    return rows


def _measure(case: Callable[[], Iterator[Row]]) -> list[Row]:
    _quiet()
    return list(case())


def _quiet() -> None:
    sc.settings.verbosity = 0
    warnings.simplefilter("ignore")


def _machine() -> str:
    about = Path("/proc/cpuinfo").read_text()
    processor = about.partition("model name")[2].partition("\n")[0].strip("\t: ")
    vectors = "with" if "avx512f" in about else "without"
    packages = ", ".join(f"{name} {version(name)}" for name in _PEERS)
    cores = f"{os.cpu_count()} cores ({processor or platform.machine()}, {vectors} AVX-512)"
    return f"Measured on {cores}, with Python {platform.python_version()}, {packages}."


if __name__ == "__main__":
    main(sys.argv[1:])
