"""How far each bound of the tests lies from its values, over seeds, cell orders and last bits.

`make margins` runs the tests ten times with this plugin, and lists the bounds that are too close.
A bound belongs in the benchmarks unless it is several standard deviations clear.
"""

import json
import os
import sys
from collections import defaultdict
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np
import pytest

CLEAR = 4  # standard deviations
SHAKE = int(os.environ.get("SHAKE", "0"))
_compared = []


@pytest.fixture(autouse=True, scope="session")
def _shaken():
    """Give each tool other seeds, its cells in another order, and other last bits."""
    from sc_consensus import _checks, _io
    from sc_consensus._io.read import inputs, reference, views
    from sc_consensus.core.base.views import Moments, Views

    generator, standardise, load, keep = (
        _checks.generator,
        Moments.standardise,
        _io.load_sources,
        Views.keep,
    )

    def shuffled(*arguments, **options):
        found = load(*arguments, **options)
        if found.views.links:
            return found
        order = np.random.default_rng(SHAKE).permutation(len(found.cells))
        return replace(found, cells=found.cells[order], views=found.views.take(order))

    with pytest.MonkeyPatch.context() as patch:
        for module in (_io, inputs, reference, views):
            patch.setattr(module, "load_sources", shuffled)
        patch.setattr(Views, "keep", lambda v, rows: keep(v, rows) if v.links else v.take(rows))
        patch.setattr(
            _checks, "generator", lambda s: generator(s + 100 * SHAKE if type(s) is int else s)
        )
        patch.setattr(
            Moments,
            "standardise",
            lambda m, x: standardise(replace(m, scale=m.scale * (1 + 3e-7 * SHAKE)), x),
        )
        yield


def pytest_assertrepr_compare(op, left, right):
    if op == "==" and isinstance(getattr(right, "expected", None), Real) and isinstance(left, Real):
        op, left, right = "<", abs(left - right.expected), right.tolerance
    if op[0] in "<>" and isinstance(left, Real) and isinstance(right, Real):
        frame = sys._getframe()
        while not Path(frame.f_code.co_filename).name.startswith("test_"):
            frame = frame.f_back
        margin = float(left) - float(right) if op[0] == ">" else float(right) - float(left)
        _compared.append((f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}", margin))


def pytest_assertion_pass():
    """Make pytest report the comparisons that pass, too."""


def pytest_runtest_makereport(item, call):
    if call.when == "call":
        with Path(os.environ["MARGINS"]).open("a") as file:
            for place, (line, margin) in enumerate(_compared):
                file.write(json.dumps([item.nodeid, place, line, margin]) + "\n")
    _compared.clear()


if __name__ == "__main__":
    margins = defaultdict(list)
    for *bound, margin in map(json.loads, Path(sys.argv[1]).read_text().splitlines()):
        margins[tuple(bound)].append(margin)
    for (test, _, line), values in sorted(margins.items()):
        if np.mean(values) < CLEAR * np.std(values) or min(values) < 0:
            print(f"{line} {test.partition('::')[2]}: {np.mean(values):.4f} ± {np.std(values):.4f}")
