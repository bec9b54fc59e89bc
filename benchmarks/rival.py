"""The consensus map beside the PaCMAP of brisc, the fastest peer that we know."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
from anndata import AnnData

import peers
from clocks import Row, Score, Timed, faster, timed
from common import public
from counts import like_pbmc
from processes import process, without_avx512
from scores import CPD, PURITY, drawn
from simulated import like_stephenson


def beside_brisc() -> Iterator[Row]:
    """Time both in turn. Ours is also compiled without AVX-512; brisc and BLAS stay as they are."""
    environments = {"": {}}
    if narrowed := without_avx512():
        environments[", compiled without AVX-512"] = narrowed
    with ExitStack() as stack:
        runners = [stack.enter_context(process(own)) for own in environments.values()]
        for case, cells, rounds in _cases():
            sides = [partial(run, "consensus_map") for run in runners]
            sides.append(lambda own: timed(partial(peers.brisc_of, own)))
            for side in sides:
                side(cells[:10_000].copy())
            runs = zip(*([side(cells) for side in sides] for _ in range(rounds)), strict=True)
            *ours, theirs = (
                Timed(np.median([run.seconds for run in own]), drawn(cells, own[-1].result))
                for own in runs
            )
            scores: list[Score] = [PURITY, CPD] if cells.obsm else [PURITY]
            for remark, own in zip(environments, ours, strict=True):
                yield faster(case + remark, own, "brisc's PaCMAP", theirs, *scores)


def _cases() -> Iterator[tuple[str, AnnData, int]]:
    yield "`consensus_map`, stephenson (10,000 cells)", _only_pca(public("stephenson")), 11
    counts = (
        "`pp.representations` and `consensus_map`, 50,000 cells like pbmc10k_cite × 3,000 genes"
    )
    yield counts, like_pbmc(50_000), 3
    for n, rounds in ((100_000, 3), (1_000_000, 1)):
        yield f"`consensus_map`, {n:,} cells like stephenson", _only_pca(like_stephenson(n)), rounds


def _only_pca(adata: AnnData) -> AnnData:
    return AnnData(obs=adata.obs, obsm={"X_pca": adata.obsm["X_pca"]})


CASES = [beside_brisc]
