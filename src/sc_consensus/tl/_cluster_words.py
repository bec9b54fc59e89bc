"""The verdict on two clusters as one sentence: what was found, and what to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..core.clusters.audit import Pair

MEANINGS = {  # in the order of the table
    "unsupported": "the difference does not replicate",
    "untested": "the data allows no test",
    "continuous": "they differ, but the border is arbitrary",
    "distinct": "a gap lies between them",
}
_SMALL = 50  # cells, below which a real gap is often missed; it only chooses words


@dataclass(frozen=True)
class Wording:
    """A `pair`, and the names of its clusters, of the `modalities` and of the `batch`.

    Those modalities that are `counted` have counts. The `narrow` ones among them have too few features
    for a test.
    """

    pair: Pair
    names: tuple[str, str]
    modalities: Sequence[str]
    counted: Sequence[str]
    narrow: Sequence[str]
    batch: str

    @property
    def confounder(self) -> str:
        """What else goes with the split."""
        found = [self.batch] * self._has_batch + ["depth"] * self._has_depth
        return ", ".join(found)

    @property
    def sentence(self) -> str:
        """The finding, anything that goes with the split, and the advice."""
        verdicts = {
            "distinct": self._distinct,
            "continuous": self._continuous,
            "unsupported": self._unsupported,
            "untested": self._untested,
        }
        finding, advice = verdicts[self.pair.comparison.verdict]()
        first, second = self.names
        subject = f"{'Clusters ' * (first + second).isdigit()}{first} and {second}"
        remarks = f" ({', and '.join(self._remarks)})" if self._remarks else ""
        return f"{subject} {finding}{remarks}: {advice}."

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
            return (
                f"cannot be told from a batch effect, since no batch of {self.batch} holds {held}",
                "do not call them cell types on this evidence",
            )
        if self.pair.comparison.difference.supports.any():
            return (
                f"differ{self._where} and seem to lie apart, but there are too few cells to confirm a gap",
                self._caution or "let their markers decide whether to name both",
            )
        finding = f"have no clear gap between them, and {self._obstacle} to test the difference"
        if self._uncounted or not self.counted:
            return finding, "provide the raw counts for a verdict"
        return finding, "rely on known markers"

    @property
    def _remarks(self) -> list[str]:
        remarks = []
        if self._has_batch and not self.pair.comparison.difference.batches.are_apart:
            remarks.append(f"they come largely from different batches of {self.batch}")
        if self._has_depth:
            modality, ratio = self._depth
            deeper = self.names[int(ratio > 1)]
            counts = f"{self.modalities[modality]} counts" if len(self.modalities) > 1 else "counts"
            name = f"cluster {deeper}" if deeper.isdigit() else deeper
            remarks.append(
                f"{name} has {max(ratio, 1 / ratio):.1f} times as many {counts} per cell"
            )
        return remarks

    @property
    def _caution(self) -> str:
        if self._has_depth:
            return "check for doublets and damaged cells"
        return "check that their markers hold in each batch" if self._has_batch else ""

    @property
    def _where(self) -> str:
        """The modalities that support the split, if there is a choice, and the batches."""
        difference = self.pair.comparison.difference
        if len(self.modalities) < 2:
            return self._within
        names = np.array(self.modalities)
        text = f" in {' and '.join(names[difference.supports])}"
        if difference.fails.any():
            text += f" (not in {' or '.join(names[difference.fails])})"
        return text + self._within

    @property
    def _within(self) -> str:
        return " within batches" if self.batch else ""

    @property
    def _obstacle(self) -> str:
        """Why the difference could not be tested."""
        if not self.counted:
            return "there are no counts"
        if self._uncounted:
            return f"there are no counts of {self._uncounted}"
        if narrow := " and ".join(name for name in self._unread if name in self.narrow):
            return f"there are too few features{f' in {narrow}' * (len(self.modalities) > 1)}"
        return "there are too few cells with counts"

    @property
    def _unread(self) -> list[str]:
        """The modalities that might hold the difference, but allow no test."""
        is_unread = self.pair.comparison.difference.is_unread
        # A representation of several modalities at once does not say which of them it might be.
        return [*compress(self.modalities, is_unread)] or [*self.modalities]

    @property
    def _uncounted(self) -> str:
        return " or ".join(name for name in self._unread if name not in self.counted)

    @property
    def _smaller(self) -> int:
        return self.pair.comparison.difference.batches.smaller

    @property
    def _has_batch(self) -> bool:
        batches = self.pair.comparison.difference.batches
        return batches.are_apart or batches.differ

    @property
    def _has_depth(self) -> bool:
        return self._depth[1] != 1

    @property
    def _depth(self) -> tuple[int, float]:
        """The modality whose depths differ most, and the second cluster's over the first's."""
        modality = int(np.abs(np.log(self.pair.depth_ratios)).argmax())
        return modality, float(self.pair.depth_ratios[modality])
