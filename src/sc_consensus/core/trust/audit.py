"""The gaps and contacts that a map shows between groups of cells, and whether the data has them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Bools, Floats, Ints
from ..base.leaves import grouped
from ..base.sampling import keeping_rare
from .ties import Ties, continuity

# Of a group on a further island, below which they get no finding. Chosen with the thresholds below.
_FEWEST_CELLS, _LEAST_SHARE = 10, 0.01
_MOST_CELLS, _KEPT_PER_PIECE = 20_000, 200  # bound the time, and keep rare pieces; not tuned
_MOST = 2 / 3  # of all cells
_DIGITS = 4  # of a distance that orders findings, so that rounding error does not
_NEAREST_GAPS = 12  # real gaps listed per piece, so that the table grows with groups and not pairs
# These four were chosen on UMAPs and t-SNEs of stephenson, paul15 and duo8eq, with and without
# planted faults.
INTERLEAVED = 0.4  # mixing; a random split has 1
CONTINUOUS = 0.6  # a cut through an even spread has about 1, and two normals 4 sd apart have 0.4
_EXAGGERATED = 4  # a map's mixing over the data's; a faithful map mixes no more than the data does
# Of some cells' neighbours in the data. If another piece holds so many, a map is right to draw them at it.
KIN = 0.25
# A stray piece has at most this share of its group, and at least this share of neighbours from others.
_STRAY, _FOREIGN = 0.2, 1 / 3
_CUT = 0.25  # the severity of a cut through a continuum, however few neighbours cross it


@dataclass(frozen=True)
class Piece:
    """The cells of one group on one island.

    They are `stray` if they are few, and their neighbours in the data carry other labels far more often
    than those of the rest of their group.
    """

    group: int
    island: int
    cells: Ints
    is_stray: bool = False


@dataclass(frozen=True)
class Finding:
    """A gap or a contact between two pieces, with its measurements.

    The `seam` has the cells of each that touch in the map, or else in the data; or else all.
    `kinship` is the larger share that one has of the other's neighbours in the data.
    `by_view` says whether each of several references gives the same verdict alone.
    """

    first: Piece
    second: Piece
    seam: tuple[Ints, Ints]
    is_contact: bool
    is_false: bool
    data_mixing: float
    data_continuity: float
    map_mixing: float
    map_distance: float
    maps_agree: float
    kinship: float
    by_view: tuple[bool, ...] = ()

    @property
    def verdict(self) -> str:
        """One of `real_gap`, `false_gap`, `real_contact` and `false_contact`."""
        return f"{'false' if self.is_false else 'real'}_{'contact' if self.is_contact else 'gap'}"

    @property
    def severity(self) -> float:
        """How far the map's mixing is from the data's, discounted if few cells are concerned."""
        size = min(len(self.first.cells), len(self.second.cells))
        error = abs(min(self.map_mixing, 1) - min(self.data_mixing, 1))
        if not self.is_contact:
            error = max(error, _CUT * self.data_continuity)
        return self.is_false * error * size / (size + 2 * _FEWEST_CELLS)


def pieces_of(groups: Ints, island: Ints) -> list[Piece]:
    """Cut groups by island, each one's largest piece first. Cells of group -1 are in none."""
    codes = groups.astype(np.int64) * (island.max() + 1) + island
    sizes, seen, pieces = np.bincount(groups + 1), {-1}, []
    for cells in sorted(grouped(codes), key=lambda cells: (groups[cells[0]], -len(cells))):
        group = int(groups[cells[0]])
        is_large = len(cells) >= max(_FEWEST_CELLS, _LEAST_SHARE * sizes[group + 1])
        if group not in seen or (is_large and group >= 0):
            pieces.append(Piece(group, int(island[cells[0]]), cells))
        seen.add(group)
    return pieces


def audit(
    layout: Floats,
    x: Floats,
    groups: Ints,
    island: Ints,
    other_maps: Sequence[Floats],
    views: Sequence[Floats],
    rng: np.random.Generator,
) -> list[Finding]:
    """Return a finding per pair of groups and per further island of a group, the worst first."""
    if len(pieces := pieces_of(groups, island)) < 2:
        return []
    owner = np.full(len(x), -1)
    for place, piece in enumerate(pieces):
        owner[piece.cells] = place
    cells = keeping_rare(owner, _MOST_CELLS, _KEPT_PER_PIECE, rng)
    can_part = _can_part(layout, groups, rng)
    pairs = _Pairs(pieces, cells, owner[cells], layout, x, other_maps)
    alone = [_Pairs(pieces, cells, owner[cells], layout, view, []) for view in views]
    by_subject = defaultdict(list)
    for a, b in pairs.worth_checking():
        first, second = pieces[a].group, pieces[b].group
        if (finding := pairs.check(a, b)) and (finding.is_contact or can_part[first, second]):
            verdicts = (other and other.verdict for other in (own.check(a, b) for own in alone))
            finding = replace(finding, by_view=tuple(v == finding.verdict for v in verdicts))
            by_subject[first, second, b if first == second else -1].append(finding)
    findings = [max(found, key=_claim) for found in by_subject.values()]
    return sorted(findings, key=_rank)


def _can_part(layout: Floats, groups: Ints, rng: np.random.Generator) -> Bools:
    """Return groups × groups: whether the map can show a gap between two, or within one.

    Groups that are interleaved have none. Nor has a group that is spread over all islands by chance.
    """
    sizes = np.bincount(groups + 1)[1:]
    cells = keeping_rare(groups, _MOST_CELLS, _KEPT_PER_PIECE, rng)
    ties = Ties.of_map(layout[cells], groups[cells], len(sizes))
    is_most = sizes > _MOST * len(groups)  # and so cannot stand out
    return np.where(np.eye(len(sizes), dtype=bool), ties.gathered | is_most, ties.apart)


def _claim(finding: Finding) -> tuple[bool, float, int]:
    """Rank the findings on two groups: they touch if any of their pieces do."""
    size = len(finding.first.cells) * len(finding.second.cells)
    return finding.is_contact, finding.severity, size


def _rank(finding: Finding) -> tuple[float, bool, float]:
    is_between = finding.first.group != finding.second.group
    return -finding.severity, is_between, round(finding.map_distance, _DIGITS)


def _with_strays(pieces: Sequence[Piece], shares: Floats) -> list[Piece]:
    """Mark the stray pieces, given the `shares` of their neighbours in the data."""
    groups, sizes = np.array([(piece.group, len(piece.cells)) for piece in pieces]).T
    is_same = groups == groups[:, None]
    foreign, largest = (shares * ~is_same).sum(axis=1), is_same.argmax(axis=1)
    is_stray = (sizes <= _STRAY * (is_same @ sizes)) & (
        foreign > np.maximum(2 * foreign[largest], _FOREIGN)
    )
    return [replace(piece, is_stray=bool(own)) for piece, own in zip(pieces, is_stray, strict=True)]


class _Pairs:
    """Holds the measurements on all pairs of pieces, and checks one pair at a time."""

    def __init__(
        self,
        pieces: Sequence[Piece],
        cells: Ints,
        owner: Ints,
        layout: Floats,
        x: Floats,
        other_maps: Sequence[Floats],
    ) -> None:
        self.cells, self.x, layout = cells, x[cells], layout[cells]
        self.members = [np.flatnonzero(owner == place) for place in range(len(pieces))]
        self.data = Ties.of(self.x, owner, len(pieces))
        self.pieces = _with_strays(pieces, self.data.shares)
        self.shown = Ties.of_map(layout, owner, len(pieces))
        self.others = [Ties.of_map(y[cells], owner, len(pieces)) for y in other_maps]
        centres = np.array([np.median(layout[rows], axis=0) for rows in self.members])
        self.distances = cdist(centres, centres)

    def worth_checking(self) -> Iterator[list[int]]:
        """Yield the pairs that are tied in the data or the map, are near, or are of one group."""
        groups = np.array([piece.group for piece in self.pieces])
        wanted = self.data.touch | self.shown.touch | (groups == groups[:, None])
        nearest = np.argsort(self.distances, axis=1, kind="stable")[:, : _NEAREST_GAPS + 1]
        np.put_along_axis(wanted, nearest, True, axis=1)
        yield from np.argwhere(np.triu(wanted | wanted.T, 1)).tolist()

    def check(self, a: int, b: int) -> Finding | None:
        """Return the finding, or None if the map shows neither a contact nor a gap beyond chance."""
        first, second = self.pieces[a], self.pieces[b]
        in_data, in_map = float(self.data.mixing[a, b]), float(self.shown.mixing[a, b])
        on_one_island = first.island == second.island
        is_mingled = (
            min(in_map, in_data) >= INTERLEAVED
        )  # a tiny piece may have too few cells to touch
        is_contact = on_one_island and (bool(self.shown.touch[a, b]) or is_mingled)
        is_tied = bool(self.data.touch[a, b])
        level = self._continuity(a, b) if is_tied else 0.0
        kinship = float(max(self.data.shares[a, b], self.data.shares[b, a]))
        near_a, near_b = self._seam(self.shown if is_contact else self.data, a, b)
        if is_contact:
            at_seam = max(self.data.share(near_a, b), self.data.share(near_b, a))
            is_false = in_map > _EXAGGERATED * in_data and max(kinship, at_seam) < KIN
        elif on_one_island and not self.shown.apart[a, b]:
            return None  # small pieces can miss each other by chance
        elif on_one_island and (is_tied or in_map > 0) and in_data < INTERLEAVED:
            return None  # other cells lie between them, as a flat map may need
        else:
            is_false = is_tied and (in_data >= INTERLEAVED or level >= CONTINUOUS)
            is_false &= not (first.is_stray or second.is_stray)  # which lie between two types
        if is_false == is_contact and not self.data.apart[a, b]:
            return None  # a false contact and a real gap both say that the data parts them
        agreements = [t.touch[a, b] == is_contact for t in self.others if t.sizes[[a, b]].all()]
        agree = float(np.mean(agreements)) if agreements else np.nan
        measured = in_data, level, in_map, float(self.distances[a, b]), agree, kinship
        seam = self.cells[near_a], self.cells[near_b]
        return Finding(first, second, seam, is_contact, is_false, *measured)

    def _seam(self, ties: Ties, a: int, b: int) -> tuple[Ints, Ints]:
        first, second = self.members[a], self.members[b]
        if not ties.touch[a, b]:
            return first, second
        return first[ties.reaches(first, b)], second[ties.reaches(second, a)]

    def _continuity(self, a: int, b: int) -> float:
        centre = np.mean(
            [self.x[rows].mean(axis=0) for rows in self._seam(self.data, a, b)], axis=0
        )
        return continuity(self.x[self.members[a]], self.x[self.members[b]], centre)
