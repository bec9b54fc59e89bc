"""One row and one sentence for each cluster, from the verdicts on its pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .._feedback import in_words
from ._cluster_words import Wording, in_sentence
from ._confounders import MITOCHONDRIA, Confounder

_COLUMNS = {
    "group": str,
    "n_cells": int,
    "continuous_with": str,
    "merge_with": str,
    "has_two_populations": bool,
    "confounder": str,
    "sentence": str,
}
_RELATIONS = {
    "distinct": "is distinct from",
    "continuous": "forms a continuum with",
    "unsupported": "shows no difference that replicates from",
    "untested": "could not be tested against",
}


@dataclass(frozen=True)
class ClusterRow:
    """A cluster, the `pairs` that it is in, and its own two `parts` if a gap divides it."""

    name: str
    size: int
    pairs: Sequence[Wording]
    parts: Wording | None

    def others(self, verdict: str) -> list[str]:
        """Return the neighbours with which it has some verdict."""
        return [self._other(own) for own in self.pairs if own.verdict == verdict]

    @property
    def confounders(self) -> list[Confounder]:
        """What sets it apart from a neighbour, and makes it the less usual of the two."""
        found = {
            confounder.name: confounder
            for own in self.pairs
            for confounder in own.confounders
            if own.names[confounder.side] == self.name
        }
        return [*found.values()]

    @property
    def sentence(self) -> str:
        """What was found, and what to do."""
        subject = f"{in_sentence(self.name, opens=True)} ({self.size:,} cell{'' if self.size == 1 else 's'})"
        found = [
            f"{relation} {in_words(others)}"
            for verdict, relation in _RELATIONS.items()
            if (others := self.others(verdict))
        ]
        clauses = [f"{subject} {', and '.join(found) or 'is the only cluster'}"]
        if across := [own for own in self.pairs if own.is_response]:
            those = in_words([self._other(own) for own in across])
            clauses.append(f"its difference from {those} goes with {across[0].condition_name}")
        if names := [own.name for own in self.confounders]:
            clauses.append(f"it also stands out in {in_words(names)}")
        if self.parts:
            clauses.append(f"it is itself two separate populations{_sizes_and_causes(self.parts)}")
        return f"{'; '.join(clauses)}: {self._advice}."

    @property
    def _advice(self) -> str:
        confounders = [own.name for own in self.confounders]
        if MITOCHONDRIA in confounders:
            return "it may be damaged or dying cells, so consider removing it"
        if self.parts:
            return "cluster it again by itself, and look at the markers of its parts"
        if merged := self.others("unsupported"):
            return f"merge it with {in_words(merged)}, unless other evidence tells them apart"
        if confounders:
            return f"check whether {in_words(confounders)} can explain it before you name it"
        if self.others("continuous"):
            return "you may name it, but its border within the continuum is arbitrary"
        if self.others("untested"):
            return "let its markers decide whether to name it"
        return "keep it" if self.pairs else "there is nothing to compare it with"

    def _other(self, pair: Wording) -> str:
        return pair.names[pair.names[0] == self.name]


def cluster_table(rows: Sequence[ClusterRow]) -> pd.DataFrame:
    """Return the table of `audit_clusters(by="cluster")`."""
    values = [
        [
            row.name,
            row.size,
            ", ".join(row.others("continuous")),
            ", ".join(row.others("unsupported")),
            row.parts is not None,
            ", ".join(own.name for own in row.confounders),
            row.sentence,
        ]
        for row in rows
    ]
    return pd.DataFrame(values, columns=list(_COLUMNS)).astype(_COLUMNS)


def _sizes_and_causes(parts: Wording) -> str:
    larger, smaller = sorted(map(len, parts.pair.cells), reverse=True)
    causes = [own.name for own in parts.confounders] + [parts.condition_name] * parts.is_response
    return f", of {larger:,} and {smaller:,} cells" + (
        f", which differ in {in_words(causes)}" if causes else ""
    )
