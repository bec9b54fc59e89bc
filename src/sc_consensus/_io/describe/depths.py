"""The columns of `obs` that tell a cell's sequencing depth."""

from typing import Any, NamedTuple

from ..base import words


class Depth(NamedTuple):
    """A `column` that rises with depth. It may be the total counts themselves, and of RNA alone."""

    column: str
    is_total: bool
    is_of_rna: bool


def depth_columns(obs: Any) -> list[Depth]:
    """Return the depths that `obs` has: scanpy's first, and then Seurat's for RNA."""
    matches = filter(None, (words.DEPTH.fullmatch(str(name)) for name in obs.columns))
    found = [
        Depth(
            column=match[0],
            is_total=bool(match["total"]) and not match["log"],
            is_of_rna=(match["ending"] or "").lower() == "_rna",
        )
        for match in matches
        if obs[match[0]].dtype.kind in "fiu"
    ]
    return sorted(
        found, key=lambda d: (d.column != "total_counts", d.column != "n_counts", not d.is_of_rna)
    )
