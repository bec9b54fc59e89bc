"""Whether the report's clusters are real, and each cell's sequencing depth."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _checks, _io
from .._feedback import Notes, in_words
from .._io.read.features import Features, find_features
from ..core.base.arrays import Ints
from ..core.counts.matrix import depths_of
from ..pl._explore.colorings import Coloring
from ..tl._audit_clusters import as_clustered, cluster_audit_of, read_clusters
from ..tl._cluster_words import MEANINGS
from ..tl._measured import Measured
from .findings import GradedFinding
from .words import named

_NO_GROUPS = "No clusters were tested. To test them, name their column of obs as groupby."
_ONLY_MAPS = "Testing clusters needs a representation such as a PCA, but there are only maps."
_ONE = "There is only one cluster, so there is nothing to compare it with."
_DEPTH = (
    "Each cell's total counts on a log10 scale, so that 3 means 1,000. A pattern in the map that "
    "follows sequencing depth may be technical."
)


class ClusterPair(NamedTuple):
    """A row of `tl.audit_clusters`, with its `name` on the page and its clusters' shown cells."""

    name: str
    verdict: str
    confounder: str
    sentence: str
    markers: str
    cells: list[Ints]
    groups: frozenset[str]


class Cluster(NamedTuple):
    """A row of `tl.audit_clusters(by="cluster")`, with its `name` on the page and its shown cells."""

    name: str
    group: str
    has_two_populations: bool
    sentence: str
    cells: Ints


@dataclass(frozen=True)
class Clusters:
    """The verdicts on the neighbouring clusters and the data behind them, or the `obstacle` to any.

    `features` are the counts that were found for the shown cells, whether or not any were tested.
    """

    pairs: list[ClusterPair]
    features: list[Features]
    views: str = ""
    counted: str = ""
    batch: str = ""
    obstacle: str = ""
    notes: Notes = field(default_factory=list)
    rows: list[Cluster] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        about: _io.Description,
        rows: Ints,
        reference: _io.Reference,
        groupby: str | None,
        batch: str | None,
        gene_symbols: str | None,
        rng: _checks.Seed,
    ) -> "Clusters":
        """Audit some `rows` of the shown cells, with the counts and batches that made the clusters.

        What prevents that is said on the page, and does not stop the rest of the report.
        """
        layer, batches = as_clustered(about, groupby or "", None, batch)
        features: list[Features] = []
        try:
            features = find_features(about, layer)
            if groupby is None or not reference.are_data:
                return cls([], features, obstacle=_NO_GROUPS if groupby is None else _ONLY_MAPS)
            inputs = _io.load_sources(scored := about.among(rows), reference.sources)
            measured = Measured.read(inputs, [own.among(rows) for own in features], batches)
            groups = read_clusters(scored, groupby)
            found = cluster_audit_of(measured, groups, {}, gene_symbols, rng)
        except ValueError as error:
            obstacle = f"The clusters could not be tested. {error}".replace("`", "")
            return cls([], features, obstacle=obstacle)
        names = found.groups.rename_categories(str)
        cells = {name: rows[names == name] for name in names.categories}
        pairs = [
            ClusterPair(
                f"clusters-{row.Index}",
                *(row.verdict, row.confounder, row.sentence, row.markers),
                [cells[row.group], cells[row.other]],
                frozenset((row.group, row.other)),
            )
            for row in found.table[found.table["n_other"] > 0].itertuples()
        ]
        read = named(reference), in_words(found.counted), found.batch
        each = [
            Cluster(
                f"cluster-{row.Index}",
                row.group,
                row.has_two_populations,
                row.sentence,
                cells[row.group],
            )
            for row in found.by_cluster().itertuples()
        ]
        obstacle = "" if len(each) > 1 else _ONE
        return cls(pairs, features, *read, obstacle, found.notes, each)

    def untested_contacts(self, findings: Iterable[GradedFinding]) -> list[list[str]]:
        """Return the pairs that rightly touch in some map, but too little to count as neighbouring."""
        known, tested = {row.group for row in self.rows}, {pair.groups for pair in self.pairs}
        touching = {own.groups for own in findings if own.kind == "real contact"} - tested
        return sorted(sorted(pair) for pair in touching if len(pair & known) == 2)

    def reservation(self, finding: GradedFinding) -> str:
        """Say so if a gap that a map rightly draws between two clusters is none for their own test."""
        if finding.kind != "real gap" or finding.groups not in self._without_gap:
            return ""
        return "Sharing few neighbours is less than a clear gap, which the test of clusters does not confirm."

    @cached_property
    def _without_gap(self) -> set[frozenset[str]]:
        return {pair.groups for pair in self.pairs if pair.verdict != "distinct"}

    @property
    def by_verdict(self) -> dict[str, list[ClusterPair]]:
        """The pairs of each verdict that occurs, the least supported first."""
        found = {verdict: [p for p in self.pairs if p.verdict == verdict] for verdict in MEANINGS}
        return {verdict: pairs for verdict, pairs in found.items() if pairs}


def depth_colorings(about: _io.Description, features: list[Features]) -> list[Coloring]:
    """Colour the shown cells by their depth in each modality, as far as the object tells it."""
    stated, rows = _io.stated_depths(about, None), np.arange(about.n_cells)
    depths = {} if stated is None else {"": stated}
    with suppress(ValueError):  # counts that cannot be read do not stop the report
        counted = [own for own in features if own.are_counts]
        depths = {own.name: depths_of(own.take(rows)) for own in counted} or depths
    return [
        replace(
            Coloring.of_numbers("", np.log10(np.where(values > 0, values, np.nan))),
            title=f"{f'{name} ' * (len(depths) > 1)}depth (log10 counts)",
            meaning=_DEPTH,
        )
        for name, values in depths.items()
    ]
