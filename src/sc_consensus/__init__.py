"""One consensus map from many embeddings of the same cells, and where to trust it."""

from importlib.metadata import version

from . import datasets, pl, pp, tl
from ._io import View
from ._progress import settings
from ._report import report

__version__ = version("sc-consensus")
__all__ = ["View", "datasets", "pl", "pp", "report", "settings", "tl"]
