"""Whether the report's clusters are real, and each cell's sequencing depth."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _io
from .._io.read.features import find_features, stated_depths
from .._io.read.light import original_rows
from ..core.base.arrays import Ints
from ..core.counts.matrix import depths_of
from ..pl._explore.colorings import Coloring
from ..pl._explore.views import References
from ..tl._audit_clusters import audited_clusters
from ..tl._cluster_words import MEANINGS
from .words import in_words, named

_DEPTH = (
    "Each cell's total counts on a log10 scale, so that 3 means 1,000. A pattern in the map that "
    "follows sequencing depth may be technical."
)


class ClusterPair(NamedTuple):
    """A row of `tl.audit_clusters`, with its `name` on the page and its clusters' rows in the light copy."""

    name: str
    verdict: str
    confounder: str
    sentence: str
    markers: str
    cells: list[Ints]


@dataclass(frozen=True)
class Clusters:
    """The verdicts on the neighbouring clusters and the data behind them, or the `obstacle` to any."""

    pairs: list[ClusterPair]
    views: str = ""
    counted: str = ""
    batch: str = ""
    obstacle: str = ""

    @classmethod
    def of(
        cls,
        data: _io.Data,
        scored: _io.Data,
        rows: Ints,
        references: References,
        groupby: str | None,
        options: Mapping[str, Any],
    ) -> "Clusters":
        """Audit a light copy, whose cells are the `rows` of `data`, with the counts of `data`.

        What prevents that is said on the page, and does not stop the rest of the report.
        """
        if groupby is None:
            return cls(
                [],
                obstacle="No clusters were tested. To test them, name their column of obs as groupby.",
            )
        if not references.are_data:
            return cls(
                [],
                obstacle="Testing clusters needs a representation such as a PCA, but there are only maps.",
            )
        try:
            features = [own.among(rows) for own in find_features(data, None)]
            found = audited_clusters(
                scored, groupby, use_rep=references.keys, features=features, **options
            )
        except ValueError as error:
            return cls([], obstacle=f"The clusters could not be tested. {error}".replace("`", ""))
        names, light_rows = found.groups.rename_categories(str), original_rows(scored)
        cells = {name: light_rows[names == name] for name in names.categories}
        pairs = [
            ClusterPair(
                f"clusters-{row.Index}",
                *(row.verdict, row.confounder, row.sentence, row.markers),
                [cells[row.group], cells[row.other]],
            )
            for row in found.table[found.table["n_other"] > 0].itertuples()
        ]
        obstacle = (
            "" if pairs else "There is only one cluster, so there is nothing to compare it with."
        )
        return cls(
            pairs, named(scored, references.keys), in_words(found.counted), found.batch, obstacle
        )

    @property
    def by_verdict(self) -> dict[str, list[ClusterPair]]:
        """The pairs of each verdict that occurs, the least supported first."""
        found = {verdict: [p for p in self.pairs if p.verdict == verdict] for verdict in MEANINGS}
        return {verdict: pairs for verdict, pairs in found.items() if pairs}


def depth_colorings(data: _io.Data, rows: Ints) -> list[Coloring]:
    """Colour some cells by their depth in each modality, as far as the object tells it."""
    stated = stated_depths(data, None)
    depths = {} if stated is None else {"": stated[rows]}
    with suppress(ValueError):  # counts that cannot be read do not stop the report
        counted = [own for own in find_features(data, None) if own.are_counts]
        depths = {own.name: depths_of(own.take(rows)) for own in counted} or depths
    return [
        replace(
            Coloring.of_numbers("", np.log10(np.where(values > 0, values, np.nan))),
            title=f"{f'{name} ' * (len(depths) > 1)}depth (log10 counts)",
            meaning=_DEPTH,
        )
        for name, values in depths.items()
    ]
