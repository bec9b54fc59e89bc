"""Which gaps and contacts of a map to believe."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import warn
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.mosaic import filled
from ..core.base.views import Moments
from ..core.trust import audit as auditing
from ..core.trust.audit import INTERLEAVED, Finding, Piece
from ..core.trust.islands import islands
from ._compared import Judged, warn_of_old_maps

_MOST_GROUPS = 1000  # the evidence is held for all pairs
_SPECK, _STRAY_SHARE = 30, 0.1  # cells, and a share of their group; these only choose words
_EVIDENCE = ("data_mixing", "data_continuity", "map_mixing", "map_distance", "maps_agree")
_COLUMNS = {
    **dict.fromkeys(("group", "other", "verdict"), str),
    "severity": float,
    **dict.fromkeys(("n_group", "n_other"), int),
    **dict.fromkeys(_EVIDENCE, float),
    "views_agree": float,
    "sentence": str,
}
_SENTENCES = {
    "real_gap": "{} are apart in the map, and in the data too.",
    "false_gap": "{} are apart in the map, but {} in the data: do not read the gap as a difference.",
    "real_contact": "{} touch in the map, and are neighbours in the data too.",
    "false_contact": "{} {} in the map, but hardly meet in the data: do not read that as likeness.",
}


@or_earlier_views
@public
def audit(
    data: _io.Data,
    basis: _io.Key,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    groupby: str | None = None,
    weights: _checks.Weights | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """List the gaps and contacts that any map shows, and say which of them the data has too.

    This compares a map with a representation. It is no test of whether a cluster is a cell type.

    Parameters
    ----------
    {data}
    basis
        The map: an entry of `obsm`, such as `"X_umap"` or `"locomds"`.
    {judges}
    groupby
        A column of `obs`, such as clusters or cell types. By default the groups are the map's own
        islands, which have gaps between them but no contacts.
    weights
        One weight per view. By default modalities are weighted by their signal, and others equally.
    {rng}
    {n_jobs}

    Returns
    -------
    A table, worst finding first, whose `attrs["judge"]` names the judge. `data` is not changed.

    `group`, `other`
        The two groups. For two islands of one group they are equal.
    `verdict`
        `real_gap`, `false_gap`, `real_contact` or `false_contact`.
    `severity`
        From 0 to 1, how far the map's mixing is from the data's. It is 0 for what is real.
    `n_group`, `n_other`
        The number of cells of each, on the islands concerned.
    `data_mixing`, `map_mixing`
        Neighbours across the two: 0 if there are none, and about 1 if they are one population.
    `data_continuity`
        The data's density where the two meet: 0 if it is empty, and 1 if there is no valley.
    `map_distance`
        The distance between their centres, in radii of the map.
    `maps_agree`
        The share of the object's other maps that show the same gap or contact; NaN without any.
    `views_agree`
        The share of several judges, such as normalisations, that give the verdict alone; NaN for one.
    `sentence`
        The finding in plain words.
    """
    keys = _checks.either(use_rep=use_rep, keys=keys)
    found = audited(data, basis, keys, groupby=groupby, weights=weights, rng=rng, n_jobs=n_jobs)
    warn_of_old_maps(data, [basis])
    return found.table


@dataclass(frozen=True)
class Audited:
    """The `table` of :func:`audit`, and by position in the object the cells that it is about.

    `cells` has each row's two sides, `seams` the parts of those that meet in the map or the data,
    and `are_strays` whether a row's second side is a few cells of the first's group. `groups` has
    each cell's group.
    """

    table: pd.DataFrame
    cells: list[tuple[Ints, Ints]]
    seams: list[tuple[Ints, Ints]]
    are_strays: list[bool]
    groups: pd.Categorical


def audited(
    data: _io.Data,
    basis: _io.Key,
    keys: _io.Keys = None,
    *,
    groupby: str | None = None,
    weights: _checks.Weights | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> Audited:
    """Do as :func:`audit`, and keep the cells of each finding."""
    judged, generator = Judged.read(data, basis, keys), _checks.generator(rng)
    cells = judged.inputs.cells
    groups = None if groupby is None else read_groups(data, groupby)
    with _checks.threads(n_jobs):
        x, _ = judged.reference(weights, generator)
        island = islands(judged.layout, generator)
        groups = _named_islands(island, judged.inputs.rows) if groups is None else groups
        codes, others = groups.codes[cells].astype(np.intp), _other_maps(data, judged)
        views = filled(judged.inputs.views).arrays if len(judged.inputs.sources) > 1 else ()
        findings = auditing.audit(judged.layout, x, codes, island, others, views, generator)
    names = [str(name) for name in groups.categories]
    sizes = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    island_sizes = np.bincount(island)
    strays = [_are_strays(finding, sizes, island_sizes) for finding in findings]
    rows = [
        _row(finding, names, _sentence(finding, names, sizes, are_strays=few), judged.inputs.names)
        for finding, few in zip(findings, strays, strict=True)
    ]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.attrs["judge"] = judged.judge
    sides = [(cells[f.first.cells], cells[f.second.cells]) for f in findings]
    seams = [(cells[f.seam[0]], cells[f.seam[1]]) for f in findings]
    return Audited(table, sides, seams, strays, groups)


def read_groups(data: _io.Data, groupby: str) -> pd.Categorical:
    """Return a column of `obs` as groups, if it has few enough values."""
    groups = pd.Categorical(_io.obs_groups(data, groupby)).remove_unused_categories()
    count = len(groups.categories)
    if count > _MOST_GROUPS or (groups.categories.dtype.kind == "f" and count > len(groups) / 2):
        raise ValueError(
            f"{groupby!r} has {count:,} different values, too many to be groups. Name a column of "
            "clusters or cell types in `groupby`."
        )
    return groups


def _named_islands(island: Ints, rows: Ints) -> pd.Categorical:
    count = min(island.max() + 1, _MOST_GROUPS)
    if count <= island.max():
        warn(f"The map has {island.max() + 1:,} islands. Only the largest {count:,} are audited.")
    codes = np.where((rows >= 0) & (island[rows] < count), island[rows], -1)
    return pd.Categorical.from_codes(codes, [f"island {place + 1}" for place in range(count)])


def _other_maps(data: _io.Data, judged: Judged) -> list[Floats]:
    """Read the object's other maps. One that is broken has no vote, and stops nothing."""
    maps = []
    for key in _io.map_keys(data, with_results=True):
        try:
            name, layout = _io.read_matrix(data, key)
        except ValueError as error:
            warn(f"{key!r} is left out of `maps_agree`. {error}")
            continue
        layout = layout[judged.inputs.cells]
        if name != judged.name and (moments := Moments.of(layout)).scale > 0:
            maps.append(moments.standardise(layout))
    return maps


def _are_strays(finding: Finding, group_sizes: Ints, island_sizes: Ints) -> bool:
    """Return whether a further piece of a group is a speck, or a small part of it among other cells."""
    piece, size = finding.second, len(finding.second.cells)
    is_among_others = 2 * size < island_sizes[piece.island]
    is_few = size < _SPECK or (is_among_others and size <= _STRAY_SHARE * group_sizes[piece.group])
    return bool(
        finding.first.group == piece.group and is_few and 2 * size < len(finding.first.cells)
    )


def _row(finding: Finding, names: list[str], sentence: str, judges: list[str]) -> list[object]:
    first, second = finding.first, finding.second
    against = [judges[view] for view, agrees in enumerate(finding.by_view) if not agrees]
    return [
        names[first.group],
        names[second.group],
        finding.verdict,
        finding.severity,
        len(first.cells),
        len(second.cells),
        *(getattr(finding, column) for column in _EVIDENCE),
        np.mean(finding.by_view) if finding.by_view else np.nan,
        sentence + f" {' or '.join(against)} alone does not say so." * bool(against),
    ]


def _sentence(finding: Finding, names: list[str], sizes: Ints, *, are_strays: bool) -> str:
    def called(piece: Piece) -> str:
        name, count = names[piece.group], len(piece.cells)
        return name if 2 * count > sizes[piece.group] else f"{count:,} cells of {name}"

    first, second = finding.first, finding.second
    subject = f"{called(first)} and {called(second)}"
    if are_strays:
        others = f"{len(first.cells):,} of its other cells"
        subject = f"{len(second.cells):,} strays of {names[first.group]} and {others}"
    elif first.group == second.group:
        counts = f"{len(first.cells):,} and {len(second.cells):,} cells"
        subject = f"Two islands of {names[first.group]} ({counts})"
    if finding.is_contact:
        how = "overlap" if finding.map_mixing >= INTERLEAVED else "touch"
    else:
        how = "mixed" if finding.data_mixing >= INTERLEAVED else "continuous"
    sentence = _SENTENCES[finding.verdict].format(subject, how)
    return re.sub(r"^island(?= \d)", "Island", sentence)
