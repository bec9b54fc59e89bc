"""CoMDS and LoCoMDS beside those of an earlier release. Each release runs in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from anndata import AnnData
from numba.core.codegen import get_host_cpu_features

import sc_consensus as sct
from clocks import Row, Timed, faster, timed
from common import EIGHT, MissingDataError, annotated, public
from scores import PURITY, drawn
from simulated import like_stephenson

# For each tool: the release before its last change, that release's commit, and the aims for the
# small case and for the large ones.
_BEFORE = {"comds": ("0.2.0", "ae29623", 1.5, 1.5), "locomds": ("0.3.0", "5ce065f", 1, 1)}
Runner = Callable[[str, AnnData], Timed]


def mds_beside_release() -> Iterator[Row]:
    yield from _beside_release({}, "")


def mds_beside_release_without_avx512() -> Iterator[Row]:
    """Repeat the comparison with both releases compiled as for a processor that lacks AVX-512."""
    features = get_host_cpu_features()
    if "+avx512f" in features:
        narrowed = {"NUMBA_CPU_FEATURES": features.replace("+avx512", "-avx512")}
        yield from _beside_release(narrowed, ", compiled without AVX-512")


def _beside_release(environment: Mapping[str, str], remark: str) -> Iterator[Row]:
    duo = public("duo8eq")
    duo = duo[np.random.default_rng(0).permutation(duo.n_obs)[:1600]]
    small = annotated({key[2:]: np.array(duo.obsm[key]) for key in EIGHT}, duo.obs["label"].array)
    large = like_stephenson(1_000_000, with_tsne=True)
    for tool, (_, commit, small_aim, large_aim) in _BEFORE.items():
        with (
            _earlier_source(commit) as source,
            _process(environment) as ours,
            _process({**environment, "PYTHONPATH": str(source)}) as earlier,
        ):
            for run in (ours, earlier):
                run(tool, large[:4000].copy())
            case = partial(_compared, tool, (ours, earlier))
            yield case(f"1,600 cells of duo8eq with 8 maps{remark}", small, 15, small_aim)
            for cells, rounds in ((large[:200_000].copy(), 3), (large, 1)):
                name = f"{cells.n_obs:,} cells like stephenson with a PCA and two maps{remark}"
                yield case(name, cells, rounds, large_aim)


def _compared(
    tool: str, runners: Sequence[Runner], name: str, cells: AnnData, rounds: int, aim: float
) -> Row:
    runs = zip(*([run(tool, cells) for run in runners] for _ in range(rounds)), strict=True)
    ours, theirs = (
        Timed(float(np.median([run.seconds for run in own])), drawn(cells, own[-1].result))
        for own in runs
    )
    return faster(f"`{tool}`, {name}", ours, f"release {_BEFORE[tool][0]}", theirs, aim, PURITY)


@contextmanager
def _earlier_source(commit: str) -> Iterator[Path]:
    """Unpack the earlier release from git, and give the folder that holds its package."""
    command = ["git", "archive", commit, "src"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise MissingDataError(f"commit {commit} is not in this clone")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder) / "src"


@contextmanager
def _process(environment: Mapping[str, str]) -> Iterator[Runner]:
    """Start this file with some more environment variables, and send it the work."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    variables = {**os.environ, **environment}
    with subprocess.Popen([sys.executable, __file__], env=variables, **pipes) as process:

        def run(tool: str, cells: AnnData) -> Timed:
            pickle.dump((tool, cells), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield run


def _serve() -> None:
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek():
        tool, cells = pickle.load(sys.stdin.buffer)
        work = partial(getattr(sct.tl, tool), cells, list(cells.obsm), key_added="map")
        pickle.dump(Timed(timed(work).seconds, cells.obsm["map"]), answers)
        answers.flush()


CASES = [mds_beside_release, mds_beside_release_without_avx512]

if __name__ == "__main__":
    _serve()
