"""An oversized request is refused by its argument's name, under a cap on memory and on time."""

import pytest

from helpers.marks import IS_WINDOWS
from helpers.processes import python

# The cap on the processor's time ends a request that hangs. It is far above what a refusal takes.
REQUESTS = """
import resource
import anndata as ad, harmonypy, igraph, numpy as np
import sc_consensus as sct

rng = np.random.default_rng(0)
adata = ad.AnnData(rng.poisson(1, (5000, 60)).astype("f4"))
adata.obsm = {"X_pca": rng.normal(size=(5000, 30)), "X_umap": rng.normal(size=(5000, 2))}
adata.obs["pairs"] = np.arange(5000) // 2
many = np.linspace(0.1, 0.9, 300)
tools = "comds locomds consensus_map multisne dreams metaspec multille multiisomap".split()
requests = [
    *((getattr(sct.tl, tool), "n_components", n, {}) for tool in tools for n in (100, 1000)),
    (sct.tl.clusters, "resolution", 1e6, {}),
    (sct.tl.locomds, "tau", many, {"percentile": many}),
    (sct.tl.locomds, "tau", 1e300, {}),
    (sct.tl.locomds, "reach", 1e300, {}),
    (sct.pp.representations, "batch", "pairs", {}),
]
used = resource.getrusage(resource.RUSAGE_SELF)
resource.setrlimit(resource.RLIMIT_CPU, (int(used.ru_utime + used.ru_stime) + 60,) * 2)
resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30,) * 2)
for tool, name, value, others in requests:
    try:
        tool(adata, **{name: value}, **others)
    except ValueError as error:
        print(f"`{name}" in str(error))
"""


@pytest.mark.extended
@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no limits on resources")
def test_oversized_requests_are_refused_by_name():
    assert python(REQUESTS).split() == ["True"] * 21
