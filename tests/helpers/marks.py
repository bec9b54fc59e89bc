"""Marks that leave a test out of the quick run, or out of a platform."""

import os

import pytest


def slow(*values):
    """Leave one case of a parametrised test to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


IS_WINDOWS = os.name == "nt"


NOT_ON_WINDOWS = "Windows has no modes, and makes symbolic links only by privilege"


needs_posix = pytest.mark.skipif(IS_WINDOWS, reason=NOT_ON_WINDOWS)
