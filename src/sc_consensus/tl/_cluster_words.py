"""The verdict on two clusters as one sentence: what was found, and what to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ..core.clusters.audit import Pair
from ._confounders import MITOCHONDRIA, Confounder, Confounders

MEANINGS = {  # in the order of the table
    "unsupported": "the difference does not replicate",
    "untested": "the data allows no test",
    "continuous": "they differ, but the border is arbitrary",
    "distinct": "a gap lies between them",
}
_SMALL = 50  # cells, below which a real gap is often missed; it only chooses words
_RESPONSE = (
    "if their markers show one cell type, this is its response, which you can test by comparing the "
    "samples (pseudobulk)"
)


def in_sentence(name: str, *, opens: bool = False) -> str:
    """Return a cluster's name, after the word "cluster" if it is only a number."""
    return f"{'Cluster' if opens else 'cluster'} {name}" if name.isdigit() else name


@dataclass(frozen=True)
class Wording:
    """A `pair`, the `names` of its clusters, and what else is `known` of their cells.

    The `narrow` modalities have counts, but too few features for a test.
    """

    pair: Pair
    names: tuple[str, str]
    known: Confounders
    narrow: Sequence[str]

    @property
    def verdict(self) -> str:
        """The answer in a word."""
        return self.pair.comparison.verdict

    @cached_property
    def confounders(self) -> list[Confounder]:
        """What else goes with the split."""
        return self.known(self.pair, self._spoken)

    @property
    def is_response(self) -> bool:
        """Whether the clusters differ, and their split goes with the condition."""
        return self.verdict in ("distinct", "continuous") and bool(self._by_condition)

    @property
    def condition_name(self) -> str:
        """The column of the condition, if there is one."""
        return str(getattr(self.known.measured.condition, "name", ""))

    @property
    def sentence(self) -> str:
        """The finding, anything that goes with the split, and the advice."""
        verdicts = {
            "distinct": self._distinct,
            "continuous": self._continuous,
            "unsupported": self._unsupported,
            "untested": self._untested,
        }
        finding, advice = verdicts[self.verdict]()
        remarks = [own.remark for own in self.confounders if own.remark]
        if self.is_response:
            finding += f"; their split goes with {self.condition_name}"
            remarks.insert(0, self._by_condition)
            advice = _RESPONSE + f", but {self._caution}" * bool(self._caution)
        if self.verdict != "unsupported" and MITOCHONDRIA in (own.name for own in self.confounders):
            advice = self._caution
        first, second = self.names
        subject = f"{'Clusters ' * (first + second).isdigit()}{first} and {second}"
        aside = f" ({', and '.join(remarks)})" if remarks else ""
        return f"{subject} {finding}{aside}: {advice}."

    def _distinct(self) -> tuple[str, str]:
        if self.pair.comparison.difference.supports.any():
            finding = f"differ{self._where}, and a gap lies between them"
        else:
            finding = f"have a gap between them, though {self._obstacle} to test the difference"
        return finding, "keep them apart" + f", but {self._caution}" * bool(self._caution)

    def _continuous(self) -> tuple[str, str]:
        finding = f"differ{self._where}, but no gap was found between them"
        if self._smaller < _SMALL:
            finding += f", which {self._smaller} cells may be too few to show"
            return finding, self._caution or "let their markers decide whether to name both"
        advice = f", and {self._caution}" if self._caution else " whose border is arbitrary"
        return finding, f"treat them as parts of a continuum{advice}"

    def _unsupported(self) -> tuple[str, str]:
        finding = f"show no difference that replicates{self._within}"
        if self.pair.comparison.has_gap:
            advice = "merge them, unless a marker that you trust explains the gap"
            return f"{finding}, although a gap lies between them", advice
        if self._smaller < _SMALL:
            finding += f", which {self._smaller} cells may be too few to show"
        return finding, "merge them, unless other evidence tells them apart"

    def _untested(self) -> tuple[str, str]:
        batches = self.pair.comparison.difference.batches
        if batches.are_apart:
            held = "enough cells of both" if batches.matched.any() else "both"
            name = self.known.measured.batch_name
            return (
                f"cannot be told from a batch effect, since no batch of {name} holds {held}",
                "do not call them cell types on this evidence",
            )
        if self.pair.comparison.difference.supports.any():
            return (
                f"differ{self._where} and seem to lie apart, but there are too few cells to confirm a gap",
                self._caution or "let their markers decide whether to name both",
            )
        finding = f"have no clear gap between them, and {self._obstacle} to test the difference"
        if self._uncounted or not self._counted:
            return finding, "provide the raw counts for a verdict"
        return finding, "rely on known markers"

    @property
    def _spoken(self) -> tuple[str, str]:
        return in_sentence(self.names[0]), in_sentence(self.names[1])

    @cached_property
    def _by_condition(self) -> str:
        return self.known.condition(self.pair, self._spoken)

    @property
    def _caution(self) -> str:
        return self.confounders[-1].check if self.confounders else ""

    @property
    def _modalities(self) -> list[str]:
        return self.known.measured.names

    @property
    def _counted(self) -> list[str]:
        return [*self.known.measured.features]

    @property
    def _where(self) -> str:
        """The modalities that support the split, if there is a choice, and the batches."""
        difference = self.pair.comparison.difference
        if len(self._modalities) < 2:
            return self._within
        names = np.array(self._modalities)
        text = f" in {' and '.join(names[difference.supports])}"
        if difference.fails.any():
            text += f" (not in {' or '.join(names[difference.fails])})"
        return text + self._within

    @property
    def _within(self) -> str:
        is_across = self.pair.comparison.difference.across_batches
        return " within batches" if self.known.measured.batch_columns and not is_across else ""

    @property
    def _obstacle(self) -> str:
        """Why the difference could not be tested."""
        if not self._counted:
            return "there are no counts"
        if self._uncounted:
            return f"there are no counts of {self._uncounted}"
        if narrow := " and ".join(name for name in self._unread if name in self.narrow):
            return f"there are too few features{f' in {narrow}' * (len(self._modalities) > 1)}"
        return "there are too few cells with counts"

    @property
    def _unread(self) -> list[str]:
        """The modalities that might hold the difference, but allow no test."""
        is_unread = self.pair.comparison.difference.is_unread
        # A representation of several modalities at once does not say which of them it might be.
        return [*compress(self._modalities, is_unread)] or [*self._modalities]

    @property
    def _uncounted(self) -> str:
        return " or ".join(name for name in self._unread if name not in self._counted)

    @property
    def _smaller(self) -> int:
        return self.pair.comparison.difference.batches.smaller
