"""Example data that is simulated, ships with scanpy, or is downloaded on first use."""

from ._multimodal import cortex_multiome, pbmc_citeseq
from ._multiome import multiome
from ._pbmc import pbmc700
from ._shapes import gaussians, swiss_roll

__all__ = ["cortex_multiome", "gaussians", "multiome", "pbmc700", "pbmc_citeseq", "swiss_roll"]
