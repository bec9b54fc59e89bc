"""Figures as files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..pl._canvas import SAVED_DPI
from ._failures import writing

_LAST_BYTES = {
    ".png": b"IEND\xaeB`\x82",
    ".pdf": b"%%EOF",
    ".svg": b"</svg>",
    ".jpg": b"\xff\xd9",
    ".jpeg": b"\xff\xd9",
}
SUFFIXES = tuple(_LAST_BYTES)


def save_figure(draw: Callable[[], Any], path: Path) -> None:
    """Draw a figure without a screen, save it, and check that the file is complete."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = draw()
    with writing(Path(path.name)):  # its folder is a temporary one
        figure.savefig(path, dpi=SAVED_DPI)
    plt.close(figure)
    if not path.read_bytes().rstrip().endswith(_LAST_BYTES[path.suffix.lower()]):
        raise OSError(f"The new {path.name} was not written completely, so nothing was replaced.")
