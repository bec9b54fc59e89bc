"""CoMDS and LoCoMDS beside those of an earlier release, which runs in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from anndata import AnnData

import sc_consensus as sct
from clocks import Row, Timed, faster, timed
from common import EIGHT, MissingDataError, annotated, public
from scores import PURITY, drawn
from simulated import like_stephenson

_RELEASE, _COMMIT = "0.2.0", "ae29623"
_AIMS = {"comds": 1.5, "locomds": 2}
Runner = Callable[[str, AnnData], Timed]


def mds_beside_release() -> Iterator[Row]:
    duo = public("duo8eq")
    duo = duo[np.random.default_rng(0).permutation(duo.n_obs)[:1600]]
    small = annotated({key[2:]: np.array(duo.obsm[key]) for key in EIGHT}, duo.obs["label"].array)
    large = like_stephenson(1_000_000, with_tsne=True)
    with _earlier_release() as earlier:
        for tool, aim in _AIMS.items():
            for run in (_run, earlier):
                run(tool, large[:4000].copy())
            case = partial(_compared, tool, earlier)
            yield case("1,600 cells of duo8eq with 8 maps", small, rounds=5, aim=1.5)
            for cells in (large[:200_000].copy(), large):
                yield case(
                    f"{cells.n_obs:,} cells like stephenson with a PCA and two maps", cells, 1, aim
                )


def _compared(
    tool: str, earlier: Runner, name: str, cells: AnnData, rounds: int, aim: float
) -> Row:
    runs = zip(*([run(tool, cells) for run in (_run, earlier)] for _ in range(rounds)), strict=True)
    ours, theirs = (
        Timed(float(np.median([run.seconds for run in own])), drawn(cells, own[-1].result))
        for own in runs
    )
    return faster(f"`{tool}`, {name}", ours, f"release {_RELEASE}", theirs, aim, PURITY)


def _run(tool: str, cells: AnnData) -> Timed:
    work = partial(getattr(sct.tl, tool), cells, list(cells.obsm), key_added="map")
    seconds, y = timed(work).seconds, cells.obsm.pop("map")
    del cells.obsm["map_view_stress"], cells.uns["map"]
    return Timed(seconds, y)


@contextmanager
def _earlier_release() -> Iterator[Runner]:
    """Start this file with the release's source first on its path, and send it the work."""
    command = ["git", "archive", _COMMIT, "src"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise MissingDataError(f"commit {_COMMIT} is not in this clone")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        environment = os.environ | {"PYTHONPATH": str(Path(folder) / "src")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:

            def run(tool: str, cells: AnnData) -> Timed:
                pickle.dump((tool, cells), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)

            yield run


def _serve() -> None:
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek():
        pickle.dump(_run(*pickle.load(sys.stdin.buffer)), answers)
        answers.flush()


CASES = [mds_beside_release]

if __name__ == "__main__":
    _serve()
