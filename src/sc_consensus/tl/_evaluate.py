"""Tables that compare embeddings."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import warn_all
from .._io.store.held_out import HeldOutData
from .._progress import progress
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.landmarks import LANDMARKS, choose_landmarks
from ..core.base.sampling import sample_rows
from ..core.base.views import Views
from ..core.measures import metrics
from ..core.measures.evaluation import MapScorer
from ..core.spectral.eigenscores import eigenscores
from ._held_out import held_out_scores, on_seen

N_NEIGHBORS = 11
# Sample sizes that limit the time. They are not tuned.
_SCORED_CELLS = 10_000  # for the eigenscores, of which only the mean is reported
_MANTEL_CELLS = 2000  # two million distances for each correlation


@public
def evaluate(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    held_out: _io.Key | None = None,
    labels: str | None = None,
    groupby: str | None = None,
    batch: str | None = None,
    n_neighbors: int = N_NEIGHBORS,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score how faithfully each embedding shows the data, and return the scores as a table.

    Use this to choose between maps, such as a UMAP, a t-SNE and a consensus. Each is compared with a
    high-dimensional reference, usually your PCA, and optionally with known cell types, batches and
    held-out data. Compare maps of the same cells with each other, since no 2-D map comes close to a
    perfect score.

    Parameters
    ----------
    {data}
    keys
        The embeddings to score, such as `["X_umap", "X_tsne"]`. By default, all maps of two or three
        columns are scored, including the results of `sct.tl`. With `held_out`, the high-dimensional
        representations are scored too. See :ref:`default-views`.
    {use_rep}
    {held_out}
    groupby, labels
        A column of `obs` with known cell types, which adds the scores that need them. Cells without a
        label are left out of those scores. These are two names for one argument, so give only one.
    batch
        A column of `obs` with batches or donors that a good map should mix. It adds the score `mixing`.
    n_neighbors
        The number of cells in each cell's neighbourhood, including the cell itself, so the default
        checks ten neighbours. Larger values score coarser structure, and depend less on noise. 10 to
        100 is usual. Compare scores only if they were computed with the same value.
    {rng}
    {n_jobs}

    Returns
    -------
    A DataFrame with a row for each embedding. `attrs["judge"]` names the reference, and `data` is not
    changed. Higher is better in every column except `torn` and `broken`.

    `explained` (with `held_out`)
        How much less a cell differs from its neighbours in the map than from random cells, in the
        held-out data: 1 minus the ratio of the mean squared distances.
    `held_out_cpd` (with `held_out`)
        Like `cpd`, but with the distances in the held-out data. Only this score and `explained` use
        measurements that are independent of those that the map was made from.
    `knn`
        The fraction of a cell's nearest neighbours in the reference that are also its nearest
        neighbours in the map. A map can raise this score by reproducing the reference's noise.
    `lcmc`
        `knn` minus the value that a random map would get (the local continuity meta-criterion).
    `cpd`
        The Spearman correlation of pairwise distances between the map and the reference. It shows
        whether cells that are drawn farther apart are really more different.
    `triplet`
        The fraction of random triplets of cells for which the map shows correctly which of two cells is
        closer to the third. A random map scores 0.5.
    `triplet_pca`
        The same for the centroids of the cell types, compared with the first two principal components.
        Without `groupby`, 20 k-means clusters of the reference are used.
    `local_global`
        The mean of `knn` and `cpd`, after scaling each from 0 for the table's worst row to 1 for its
        best.
    `eigenscore`
        How well the embedding agrees with the others in the table: the mean of its :func:`eigenscores`.
    `purity` (with `groupby`)
        The fraction of a cell's neighbours in the map that have the same label as the cell.
    `silhouette` (with `groupby`)
        The silhouette width of the cell types: near 1 if they are compact and well separated, and near
        0 if they overlap.
    `nmi`, `ari` (with `groupby`)
        How well k-means clusters of the map match the labels: the normalised mutual information and the
        adjusted Rand index.
    `auc`
        Like `knn`, but averaged over all sizes of neighbourhood (the area under the R_NX curve, over
        log k). A random map scores 0, and a perfect one 1.
    `fill`
        The fraction of the squares in a 50 × 50 grid over the map that contain a cell. It is low if the
        cells are squeezed into dots or into a corner.
    `torn`
        The fraction of neighbours in the reference that the map draws far apart, which means farther
        than the closest fifth of all pairs of cells. Lower is better.
    `broken` (with `groupby`)
        The fraction of a cell type that lies outside its largest connected patch in the map, averaged
        over the types with at least 50 cells. Lower is better.
    `mixing` (with `batch`)
        The fraction of a cell's neighbours that come from other batches, divided by the fraction
        expected by chance. It is near 1 if the batches are mixed, and 0 if they are separate.

    Notes
    -----
    Large data sets are sampled. Neighbours are checked for up to 10,000 cells, and are searched for
    among all cells. `auc` is computed among at most 10,000 cells, and `cpd` among 1,000.

    Examples
    --------
    Compare a UMAP and a consensus map with the PCA, and with the published cell types:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.consensus_map(adata, "X_pca")
    >>> scores = sct.tl.evaluate(adata, use_rep="X_pca", groupby="bulk_labels")
    >>> list(scores.index)
    ['X_umap', 'X_consensus_map']
    >>> summary = scores[["knn", "cpd", "purity"]].round(2)
    """
    labels, about = _checks.either(groupby=groupby, labels=labels), _io.describe(data)
    held = None if held_out is None else HeldOutData.find(about, held_out).open(about)
    named = keys if keys is not None or held is None else _all_but(about, held.data)
    inputs, reference, view = _io.read_with_reference(
        about, named, use_rep, _io.Needs(), _io.defaults.maps_or_embeddings
    )
    groups, generator = (
        Groups.read(about, labels, batch).among(inputs.cells),
        _checks.generator(rng),
    )
    k = _checks.neighbor_count(n_neighbors, inputs.views.n_cells) - 1
    warn_all(_io.outdated_maps(about, inputs.sources))

    with _checks.threads(n_jobs):
        seed = int(generator.integers(2**31))
        table = scores_of(inputs.views, view.arrays[0], groups, k, seed, generator)
        table = table.set_axis(inputs.names)
        if held is not None:
            observed = map(inputs.views.observed, range(len(table)))
            layouts = {
                n: (inputs.cells[at], y) for n, (at, y) in zip(table.index, observed, strict=True)
            }
            held_out_table, notes = held_out_scores(held, layouts, k, seed)
            seen = [own.name for own in inputs.sources if held.data.was_used_for(about, own)]
            warn_all([*on_seen(held.data, seen), *notes])
            table = held_out_table.join(table)
    table.attrs["judge"] = reference.description
    return table


class Groups(NamedTuple):
    """Each cell's label and its batch as codes, where they are known."""

    labels: Ints | None
    batches: Ints | None

    @classmethod
    def read(cls, about: _io.Description, labels: str | None, batch: str | None) -> "Groups":
        """Read the columns of `obs` that are named."""
        columns = (
            None if name is None else _io.obs_groups(about, name) for name in (labels, batch)
        )
        return cls(*(None if x is None else pd.factorize(x, sort=True)[0] for x in columns))

    def among(self, cells: Ints) -> "Groups":
        """Return those of some cells."""
        return Groups(*(None if codes is None else codes[cells] for codes in self))


def scores_of(
    views: Views, reference: Floats, groups: Groups, k: int, seed: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the scores of :func:`evaluate` against a reference, with a row for each view."""
    scorers, rows = {}, []
    with progress("Evaluating", len(views)) as advance:
        for view in range(len(views)):
            cells, y = views.observed(view)
            own = groups.among(cells)
            if (which := cells.tobytes()) not in scorers:
                scorers[which] = MapScorer(reference[cells], own.labels, k, seed)
            rows.append(scorers[which](y) | scorers[which].picture(y, own.batches))
            advance(1)
        scored = views.take(sample_rows(views.n_cells, _SCORED_CELLS, rng))
        scores = eigenscores(scored, choose_landmarks(scored, LANDMARKS, rng)).scores
    table = pd.DataFrame(rows)
    place = table.columns.get_loc("triplet_pca") + 1
    both = metrics.local_global(table["knn"].to_numpy(), table["cpd"].to_numpy())
    table.insert(place, "local_global", both)
    table.insert(place + 1, "eigenscore", pd.DataFrame(scores).mean().to_numpy(np.float64))
    return table


def _all_but(about: _io.Description, held_out: HeldOutData) -> list[_io.Source] | None:
    """Return the maps and the representations, which held-out data can score fairly too."""
    found = _io.defaults.every_map(about) + _io.defaults.every_representation(about)
    return [source for source in found if source.key != held_out.name] or None


@public
def mantel(data: _io.Data, keys: _io.Keys = None, *, rng: _checks.Seed = 0) -> pd.DataFrame:
    """Measure how similar every two embeddings are, by correlating their distances.

    The Mantel statistic is the Pearson correlation between the cell-to-cell distances in two
    embeddings. It is 1 if they differ only by rotation, reflection or scale, and near 0 if they are
    unrelated. It mostly reflects the overall arrangement, and says little about nearest neighbours. No
    p-value is computed.

    Parameters
    ----------
    {data}
    keys
        The embeddings to compare, such as `["X_pca", "X_umap"]`. By default, the object's embeddings are
        used, including the results of `sct.tl`; see :ref:`default-views`.
    {rng}

    Returns
    -------
    A square DataFrame of correlations, with a row and a column for each embedding. Each is computed on
    up to 2,000 random cells that are in both embeddings. `data` is not changed.

    Examples
    --------
    Compare a PCA and a UMAP:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> table = sct.tl.mantel(adata, ["X_pca", "X_umap"])
    >>> table.shape
    (2, 2)
    """
    needs = _io.Needs(combined=False, linked=False)
    inputs = _io.read_views(_io.describe(data), keys, needs, _io.defaults.embeddings_and_ours)
    views, order = inputs.views, _checks.generator(rng).permutation(inputs.views.n_cells)
    table = np.eye(len(views))
    with _checks.threads(1):
        for a, b in combinations(range(len(views)), 2):
            cells = order[(views.present[:, a] & views.present[:, b])[order]][:_MANTEL_CELLS]
            pair = views.arrays[a][cells], views.arrays[b][cells]
            table[a, b] = table[b, a] = metrics.mantel(*pair) if len(cells) > 2 else np.nan
    return pd.DataFrame(table, index=inputs.names, columns=inputs.names)
