"""Tools on a zarr store, through two Dask workers of 2 GB each."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np

import sc_consensus as sct
from clocks import Row, Timed, costs, grows, peak_gigabytes, timed
from scores import PURITY, drawn
from simulated import like_stephenson, simulated_embeddings

_CHUNK = 100_000
_CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "memory_limit": "2GB",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}
Cells = Callable[[int, int], ad.AnnData]  # so many, from a seed


def dask_locomds() -> Iterator[Row]:
    yield from _growth(
        "locomds", "simulated cells with 4 maps", lambda n, seed: simulated_embeddings(n, 4, seed)
    )


def dask_consensus_map() -> Iterator[Row]:
    yield from _growth(
        "consensus_map", "cells like stephenson with a PCA and a map", like_stephenson
    )


def _growth(tool: str, about: str, cells: Cells) -> Iterator[Row]:
    (small, base), (large, peak) = (_run(tool, cells, n) for n in (1_000_000, 10_000_000))
    case = f"`{tool}` from zarr, 10,000,000 {about}"
    yield costs(case, large, "1,000,000 cells", small, PURITY)
    yield grows(f"{case}: a worker's peak memory", peak, "1,000,000 cells", base)


def _run(tool: str, cells: Cells, n: int) -> tuple[Timed, float]:
    """Return the time, with the map of the first chunk of cells, and a worker's peak memory."""
    from distributed import Client, LocalCluster

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**_CLUSTER) as cluster,
        Client(cluster) as client,
    ):
        getattr(sct.tl, tool)(_opened(Path(folder) / "small.zarr", cells, 2 * _CHUNK))
        atlas = _opened(Path(folder) / "atlas.zarr", cells, n)
        seconds = timed(partial(getattr(sct.tl, tool), atlas)).seconds
        result = drawn(cells(_CHUNK, 0), np.asarray(atlas.obsm[f"X_{tool}"][:_CHUNK]))
        return Timed(seconds, result), max(client.run(peak_gigabytes).values())


def _opened(path: Path, cells: Cells, n: int) -> ad.AnnData:
    """Write a store block by block, and open it lazily."""
    import zarr

    ad.AnnData(shape=(n, 0)).write_zarr(path)
    obsm = zarr.open_group(path, use_consolidated=False).require_group("obsm")
    encoding = {"encoding-type": "array", "encoding-version": "0.2.0"}
    for start in range(0, n, _CHUNK):
        for key, x in cells(_CHUNK, start).obsm.items():
            if not start:
                layout = {"shape": (n, x.shape[1]), "chunks": x.shape, "dtype": x.dtype}
                obsm.create_array(key, attributes=encoding, compressors=None, **layout)
            obsm[key][start : start + _CHUNK] = x
    zarr.consolidate_metadata(path)
    return ad.experimental.read_lazy(path)


CASES = [dask_locomds, dask_consensus_map]
