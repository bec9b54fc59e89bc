"""Which gaps and contacts of a map to believe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes, warn, warn_all
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.mosaic import filled
from ..core.base.views import Moments, Views
from ..core.trust import audit as auditing
from ..core.trust.audit import Finding
from ..core.trust.islands import islands
from ._audit_words import Phrasing
from ._modalities import concatenated

_MOST_GROUPS = 1000  # the measurements are held for all pairs
_HANDFUL, _SMALL_SHARE = 30, 0.1  # cells, and a share of their group; these only choose words
_MEASURED = ("data_mixing", "data_continuity", "map_mixing", "map_distance", "maps_agree")
_COLUMNS = {
    **dict.fromkeys(("group", "other", "verdict"), str),
    "severity": float,
    **dict.fromkeys(("n_group", "n_other"), int),
    **dict.fromkeys(_MEASURED, float),
    "views_agree": float,
    "sentence": str,
}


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
    """Check whether the gaps and contacts between groups of cells in a map are also in the data.

    A map, such as a UMAP or a t-SNE, shows a *gap* where it draws two groups apart, and a *contact*
    where they touch or overlap. Either can be an artefact of the layout. This function compares each
    with a high-dimensional reference, called "the data" below, which is usually the PCA that the map
    was computed from.

    It does not test whether a cluster is a cell type: a batch effect in the PCA gives a real gap too.
    Use :func:`audit_clusters` to test clusters, :func:`reliability` to check single cells, and
    :func:`.pl.audit` to draw the findings. See :doc:`/trust` for the method and its limits.

    Parameters
    ----------
    {data}
    basis
        The map to check: a key of `obsm`, such as `"X_umap"`, or `"umap"` for short.
    {reference_views}
    groupby
        A column of `obs` with clusters or cell types, of which there may be up to 1,000. Finer groups
        give more findings. By default, the groups are the map's islands, that is, the sets of cells
        with empty space around them. Islands do not touch, so only gaps are then checked.
    weights
        If the reference consists of several representations, one non-negative number for each, such
        as `[2, 1]`. A larger weight gives that representation more influence on which cells are
        neighbours, and only the ratios matter. By default, noisier modalities get less weight.
    {rng}
    {n_jobs}

    Returns
    -------
    A table with one row for each gap or contact, the most severe first. Its `attrs["judge"]` names
    the reference. `data` is not changed. The columns are:

    `group`, `other`
        The two groups. They are the same if the row is about two pieces of one group, which the map
        draws on different islands.
    `verdict`
        `real_gap` or `real_contact` if the data agrees with the map, and `false_gap` or
        `false_contact` if it does not.
    `severity`
        How strongly the map and the data disagree, from 0 to 1. It is 0 for a real gap or contact.
        A group that is split at random, or drawn on top of another, scores 0.5 to 1. Ordinary UMAPs
        often have a few false rows below 0.2.
    `n_group`, `n_other`
        The number of cells on each side. Only those on the islands concerned are counted, so this
        can be less than the whole group.
    `data_mixing`, `map_mixing`
        How often cells of the two sides are nearest neighbours, in the data and in the map. It is 0
        if they never are, and about 1 if they are as mixed as two random halves of one population.
    `data_continuity`
        The density of cells between the two sides in the data, relative to that within them. It is
        0 if the space between them is empty, and 1 if the density does not drop.
    `map_distance`
        The distance between the centres of the two sides in the map, relative to the map's radius.
    `maps_agree`
        The share of the object's other maps that show the same gap or contact, or NaN if there are
        no others. Several maps can share an artefact.
    `views_agree`
        If the reference consists of several representations, the share of them that give the same
        verdict when used alone. Otherwise NaN.
    `sentence`
        The finding in words.

    Examples
    --------
    Check the UMAP of 700 blood cells, and keep the findings that the data does not support:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> findings = sct.tl.audit(adata, "umap", groupby="bulk_labels")
    >>> findings.columns[:4].tolist()
    ['group', 'other', 'verdict', 'severity']
    >>> artefacts = findings[findings["verdict"].str.startswith("false")]
    """
    about, keys = _io.describe(data), _checks.either(use_rep=use_rep, keys=keys)
    checked = _io.resolve(about, basis)
    return run_audit(about, checked, keys, groupby, weights, rng, n_jobs).table


@dataclass(frozen=True)
class Audited:
    """The `table` of :func:`audit`, and by position in the object the cells that it is about.

    `cells` has each row's two sides, `seams` the parts of those that meet in the map or the data,
    and `phrasings` its wording. `groups` has each cell's group, and `references` the names of the
    views that the map was compared with.
    """

    table: pd.DataFrame
    cells: list[tuple[Ints, Ints]]
    seams: list[tuple[Ints, Ints]]
    phrasings: list[Phrasing]
    groups: pd.Categorical
    references: list[str]
    notes: Notes


def run_audit(
    about: _io.Description,
    checked: _io.Source,
    keys: _io.Keys,
    groupby: str | None,
    weights: _checks.Weights | None,
    rng: _checks.Seed,
    n_jobs: int | None,
) -> Audited:
    """Read, audit and warn, for the arguments that :func:`audit` and its plot share."""
    layout, inputs = _io.read_map_and_reference(about, checked, keys, _io.Needs(weights))
    groups = None if groupby is None else read_groups(about, groupby)
    others = _other_maps(about, checked, inputs.cells)
    with _checks.threads(n_jobs):
        found = audit_of(layout, inputs, groups, rng, weights, others)
    warn_all([*found.notes, *_io.outdated_maps(about, [checked])])
    return found


def audit_of(
    layout: Floats,
    inputs: _io.Inputs[Views],
    groups: pd.Categorical | None,
    rng: _checks.Seed,
    weights: _checks.Weights | None = None,
    other_maps: Sequence[Floats] = (),
) -> Audited:
    """Return the findings on a map whose reference is the `inputs`, for `groups` or else its islands."""
    cells, generator = inputs.cells, _checks.generator(rng)
    notes: Notes = []
    x, _ = concatenated(inputs, weights, generator, notes)
    island = islands(layout, generator)
    groups = _named_islands(island, inputs.rows, notes) if groups is None else groups
    codes = groups.codes[cells].astype(np.intp)
    views = filled(inputs.views).arrays if len(inputs.sources) > 1 else ()
    findings = auditing.audit(layout, x, codes, island, other_maps, views, generator)

    names = [str(name) for name in groups.categories]
    totals = np.bincount(groups.codes.astype(np.intp) + 1, minlength=len(names) + 1)[1:]
    island_sizes = np.bincount(island)
    phrasings = [_phrasing(finding, names, totals, island_sizes) for finding in findings]
    rows = [_row(phrasing, inputs.names) for phrasing in phrasings]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.attrs["judge"] = _io.Reference(inputs.sources).description
    sides = [(cells[f.first.cells], cells[f.second.cells]) for f in findings]
    seams = [(cells[f.seam[0]], cells[f.seam[1]]) for f in findings]
    return Audited(table, sides, seams, phrasings, groups, inputs.names, notes)


def read_groups(about: _io.Description, groupby: str) -> pd.Categorical:
    """Return a column of `obs` as groups, if it has few enough values."""
    groups = pd.Categorical(_io.obs_groups(about, groupby)).remove_unused_categories()
    count = len(groups.categories)
    if count > _MOST_GROUPS or (groups.categories.dtype.kind == "f" and count > len(groups) / 2):
        raise ValueError(
            f"{groupby!r} has {count:,} different values, too many to be groups. Name a column of "
            "clusters or cell types in `groupby`."
        )
    return groups


def _named_islands(island: Ints, rows: Ints, notes: Notes) -> pd.Categorical:
    count = min(island.max() + 1, _MOST_GROUPS)
    if count <= island.max():
        notes.append(
            f"The map falls into {island.max() + 1:,} separate islands, and only the gaps between the "
            f"largest {count:,} are checked. To cover all cells, name a column of clusters or cell "
            "types as `groupby`."
        )
    codes = np.where((rows >= 0) & (island[rows] < count), island[rows], -1)
    return pd.Categorical.from_codes(codes, [f"island {place + 1}" for place in range(count)])


def _other_maps(about: _io.Description, checked: _io.Source, cells: Ints) -> list[Floats]:
    """Read the object's other maps. One that cannot be read is skipped with a warning."""
    maps = []
    for source in _io.without(_io.defaults.every_map(about), [checked]):
        try:
            layout = _io.read_matrix(about, source)[cells]
        except ValueError as error:
            warn(
                f"The map {source.key!r} could not be read, so it is left out of `maps_agree`. {error}"
            )
            continue
        if (moments := Moments.of(layout)).scale > 0:
            maps.append(moments.standardise(layout))
    return maps


def _phrasing(finding: Finding, names: list[str], totals: Ints, island_sizes: Ints) -> Phrasing:
    first, second = finding.first.group, finding.second.group
    is_few = _is_few(finding, totals, island_sizes)
    return Phrasing(
        finding, (names[first], names[second]), (int(totals[first]), int(totals[second])), is_few
    )


def _is_few(finding: Finding, group_sizes: Ints, island_sizes: Ints) -> bool:
    """Return whether a further piece of a group is tiny, or a small part of it among other cells."""
    piece, size = finding.second, len(finding.second.cells)
    is_among_others = 2 * size < island_sizes[piece.island]
    is_few = size < _HANDFUL or (
        is_among_others and size <= _SMALL_SHARE * group_sizes[piece.group]
    )
    return bool(
        finding.first.group == piece.group and is_few and 2 * size < len(finding.first.cells)
    )


def _row(phrasing: Phrasing, references: list[str]) -> list[object]:
    finding = phrasing.finding
    return [
        *phrasing.names,
        finding.verdict,
        finding.severity,
        len(finding.first.cells),
        len(finding.second.cells),
        *(getattr(finding, column) for column in _MEASURED),
        np.mean(finding.by_view) if finding.by_view else np.nan,
        phrasing.sentence(references),
    ]
