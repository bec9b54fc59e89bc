"""Each tool behind one call, so that a promise can be tested on all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import sc_consensus as sct
from helpers.cells import FIVE
from helpers.marks import slow


@dataclass(frozen=True)
class Tool:
    name: str
    call: Callable
    slot: str | None = None
    """Where the main per-cell result lies."""
    record: str | None = None
    chaotic: bool = False
    """Whether the last digit of an input, or the cells' order, can rearrange the result."""

    def run(self, data, keys=FIVE, **options):
        """Run the tool, and return its main result as an array."""
        returned = self.call(data, keys, **options)
        if self.record is None:
            return returned.drop(columns="local_global", errors="ignore").to_numpy()
        return self.result(data)

    def result(self, data):
        if self.slot is None:
            return data.uns[self.record]["distances"]
        return (
            data.obs[self.slot].to_numpy()
            if self.slot in data.obs
            else np.asarray(data.obsm[self.slot])
        )


def _reliability(data, keys, **options):
    return sct.tl.reliability(data, "X_pca", keys, **options)


def _audit(data, keys, **options):
    """Return the numbers of an audit of the two halves of `X_pca`."""
    if not hasattr(data, "obs"):
        return sct.tl.audit(data, "X_pca", keys, **options)
    first = data.obsm["X_pca"][:, 0]
    data.obs["half"] = first > first.mean()
    try:
        table = sct.tl.audit(data, "X_pca", keys, groupby="half", **options)
    finally:
        del data.obs["half"]
    return table.select_dtypes("number").drop(columns=["maps_agree", "views_agree"])


def _audit_clusters(data, keys, **options):
    """Return the numbers of an audit of two clusters, the halves of `X_pca`."""
    if not hasattr(data, "obs"):
        return sct.tl.audit_clusters(data, "half", use_rep=keys, **options)
    first = data.obsm["X_pca"][:, 0]
    data.obs["half"] = first > first.mean()
    try:
        table = sct.tl.audit_clusters(data, "half", use_rep=keys, **options)
    finally:
        del data.obs["half"]
    return table[["valley", "n_group", "n_other"]]


def _map(name, call=None, record=None, **traits):
    return Tool(
        name, call or getattr(sct.tl, name), f"X_{record or name}", record or name, **traits
    )


TOOLS = [
    _map("consensus_map", chaotic=True),
    _map("comds"),
    _map("locomds"),
    _map("multisne", partial(sct.tl.multisne, perplexity=10), chaotic=True),
    _map("dreams", partial(sct.tl.dreams, perplexity=10), chaotic=True),
    _map("steer", partial(sct.tl.steer, perplexity=10), chaotic=True),
    _map("metaspec", partial(sct.tl.metaspec, method="kpca")),
    _map("multille", partial(sct.tl.multille, n_neighbors=35)),
    _map("multiisomap", partial(sct.tl.multiisomap, n_neighbors=35)),
    _map(
        "stable_neighbors",
        partial(sct.tl.stable_neighbors, n_candidates=30),
        "stable",
        chaotic=True,
    ),
    Tool("eigenscores", sct.tl.eigenscores, "eigenscores", "eigenscores"),
    Tool("neighbors", sct.tl.neighbors, "consensus_weights", "consensus", chaotic=True),
    Tool("reliability", _reliability, "pca_reliability", "pca_reliability"),
    Tool("rashomon_set", sct.tl.rashomon_set, None, "rashomon_set"),
    Tool("evaluate", sct.tl.evaluate),
    Tool("audit", _audit),
    Tool("audit_clusters", _audit_clusters),
    Tool("clusters", sct.tl.clusters, "clusters_confidence", "clusters", chaotic=True),
    Tool("mantel", sct.tl.mantel),
]


def _each(tools):
    """Parametrise a test. `steer` and `dreams` read their input as `multisne` does, but take long."""
    cases = [slow(tool) if tool.name in ("steer", "dreams") else tool for tool in tools]
    return pytest.mark.parametrize("tool", cases, ids=lambda tool: tool.name)


def each_of(*names):
    return _each([tool for tool in TOOLS if tool.name in names])


each_tool = _each(TOOLS)
each_writer = _each([tool for tool in TOOLS if tool.record])
each_per_cell = _each([tool for tool in TOOLS if tool.slot])
