"""Ctrl-C, as a real signal, raises KeyboardInterrupt and leaves Python alive."""

import ctypes
import signal

import numpy as np
import pytest

from helpers.marks import IS_WINDOWS
from helpers.processes import python
from sc_consensus.core.base.parallel import kernel

pytestmark = pytest.mark.skipif(IS_WINDOWS, reason="Windows sends Ctrl-C only to a whole console")


@pytest.mark.parametrize("n_arrays", [1, 2])
def test_a_kernel_that_returns_arrays_in_a_tuple(n_arrays):
    send = getattr(ctypes.CDLL(None), "raise")
    send.argtypes, send.restype = [ctypes.c_int], ctypes.c_int
    names = {"send": send, "np": np}
    arrays = ", ".join(["np.ones(3)"] * n_arrays)
    exec(f"def interrupted(number):\n    return send(number), {arrays}", names)
    compiled = kernel(names["interrupted"])  # which has no file, and so leaves no cache
    assert len(compiled(0)) == 1 + n_arrays  # signal 0 is none
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(int(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, before)


# igraph holds the GIL, so the signals come from a timer of the system's, and not from a thread. Called
# directly, its Leiden aborted in a third of the tries on this graph, and never on 2,000 nodes.
LEIDEN = """
import signal
import numpy as np
from scipy import sparse
from sc_consensus.core.clusters.leiden import leiden

rng, n = np.random.default_rng(0), 10_000
graph = sparse.csr_matrix((rng.random(5 * n), rng.integers(n, size=(2, 5 * n))), (n, n))
graph, interrupts = graph + graph.T, 0
expected = leiden(graph, [1.0], 0)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for delay in np.linspace(0.03, 0.15, 20):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        leiden(graph, [1.0] * 1000, 0)
    except KeyboardInterrupt:
        interrupts += 1
print(interrupts, np.array_equal(leiden(graph, [1.0], 0), expected))
"""


@pytest.mark.extended
def test_leiden():
    assert python(LEIDEN).split() == ["20", "True"]
