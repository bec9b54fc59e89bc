"""Tools that are timed in another process, so that their kernels can be compiled differently."""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from anndata import AnnData
from numba.core.codegen import get_host_cpu_features

import sc_consensus as sct
from clocks import Timed, timed

Runner = Callable[[str, AnnData], Timed]


def without_avx512() -> dict[str, str]:
    """Return the variables that make numba avoid AVX-512, or none if this processor lacks it anyway."""
    features = get_host_cpu_features()
    narrowed = features.replace("+avx512", "-avx512")
    return {} if narrowed == features else {"NUMBA_CPU_FEATURES": narrowed}


@contextmanager
def process(environment: Mapping[str, str]) -> Iterator[Runner]:
    """Start this file with some more environment variables, and send it the work."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    variables = {**os.environ, **environment}
    with subprocess.Popen([sys.executable, __file__], env=variables, **pipes) as child:

        def run(tool: str, cells: AnnData) -> Timed:
            pickle.dump((tool, cells), child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)

        yield run


def _map(tool: str, cells: AnnData) -> None:
    keys = list(cells.obsm) or sct.pp.representations(cells)
    getattr(sct.tl, tool)(cells, keys, key_added="map")


def _serve() -> None:
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek():
        tool, cells = pickle.load(sys.stdin.buffer)
        pickle.dump(Timed(timed(partial(_map, tool, cells)).seconds, cells.obsm["map"]), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
