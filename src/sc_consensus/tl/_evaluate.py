"""Tables that compare embeddings."""

from itertools import combinations

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._io.store.held_out import HeldOutData
from .._progress import progress
from .._public import public
from ..core.base.landmarks import LANDMARKS, choose_landmarks
from ..core.base.sampling import sample_rows
from ..core.base.views import Views
from ..core.measures import metrics
from ..core.measures.evaluation import MapScorer
from ..core.spectral.eigenscores import eigenscores
from ._compared import warn_of_old_maps
from ._held_out import held_out_scores, warn_of_seen

# Samples that bound the time, and are not tuned.
_SCORED_CELLS = 10_000  # of whose eigenscores only the mean is wanted
_MANTEL_CELLS = 2000  # two million distances for each correlation


@or_earlier_views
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
    n_neighbors: int = 11,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Measure how faithfully each embedding shows the data. Higher is better, but for two faults.

    Neighbourhoods are checked for up to 10,000 cells, among all cells, and distances among 1,000.

    Parameters
    ----------
    {data}
    keys
        The embeddings. By default the maps, of two or three columns, our own included. With
        `held_out`, the representations too.
    {use_rep}
    {held_out}
    groupby, labels
        A column of `obs` with known cell types, under either name. Cells without one are left out of
        its measures.
    batch
        Likewise, a column with batches or donors that a good map would mix.
    {n_neighbors}
    {rng}
    {n_jobs}

    Returns
    -------
    A table with a row per embedding, whose `attrs["judge"]` names the reference. `data` is not
    changed. The columns:

    `explained`, `held_out_cpd`
        With `held_out`: 1 less the mean squared distance there to a cell's neighbours, over that
        between all cells; and `cpd` against those distances. Only these two are independent of what
        a map was fitted to.
    `knn`, `lcmc`
        The share of a cell's neighbours in `use_rep` that are kept, and that share less chance.
    `cpd`, `triplet`
        Spearman's correlation of distances, and the share of random triplets kept in order.
    `triplet_pca`
        The share of triplets of class centroids ordered as in the first two principal components.
        Without `labels`, the classes are 20 k-means clusters of `use_rep`.
    `local_global`
        The mean of `knn` and `cpd`, each scaled from the table's worst row to its best.
    `eigenscore`
        The mean of :func:`eigenscores` among the table's rows.
    `purity`, `silhouette`, `nmi`, `ari`
        With `labels`: the share of neighbours with a cell's label, the silhouette width, and how
        well k-means clusters match the labels.
    `auc`
        Like `knn`, but over all sizes of neighbourhood: the area under the R_NX curve over log k,
        from 0 for chance to 1. It is measured among at most 10,000 cells.
    `fill`
        The share of a 50 × 50 grid over the map that holds a cell. It is low where a few remote
        cells crowd the rest into a corner.
    `torn`
        The share of true neighbours that lie farther apart than a fifth of all pairs in the map.
    `broken`
        With `groupby`: the share of a type's cells outside its largest patch in the map, averaged
        over the types of 50 cells or more.
    `mixing`
        With `batch`: the share of neighbours from other batches, over the share expected by chance.
    """
    labels = _checks.either(groupby=groupby, labels=labels)
    _io.check_container(data)
    evidence = None if held_out is None else HeldOutData.find(data, held_out)
    if keys is None and evidence is not None:
        found = _io.map_keys(data, with_results=True) + _io.representation_keys(data)
        keys = [key for key in found if key != evidence.name] or None
    inputs, shown = _io.read_with_reference(data, keys, use_rep, all_maps=True)
    views, reference, generator = inputs.views, shown.view.arrays[0], _checks.generator(rng)
    codes, batches = (
        None
        if name is None
        else pd.factorize(_io.obs_groups(data, name), sort=True)[0][inputs.cells]
        for name in (labels, batch)
    )
    k, seed = _checks.neighbor_count(n_neighbors, views.n_cells) - 1, int(generator.integers(2**31))
    warn_of_old_maps(data, [source.key for source in inputs.sources])

    scorers, rows = {}, []
    with _checks.threads(n_jobs), progress("Evaluating", len(views)) as advance:
        for view in range(len(views)):
            cells, y = views.observed(view)
            if (which := cells.tobytes()) not in scorers:
                scorers[which] = MapScorer(
                    reference[cells], None if codes is None else codes[cells], k, seed
                )
            own = None if batches is None else batches[cells]
            rows.append(scorers[which](y) | scorers[which].picture(y, own))
            advance(1)
        scored = views.take(sample_rows(views.n_cells, _SCORED_CELLS, generator))
        scores = eigenscores(scored, choose_landmarks(scored, LANDMARKS, generator)).scores
    table = pd.DataFrame(rows, index=inputs.names)
    place = table.columns.get_loc("triplet_pca") + 1
    both = metrics.local_global(table["knn"].to_numpy(), table["cpd"].to_numpy())
    table.insert(place, "local_global", both)
    table.insert(place + 1, "eigenscore", pd.DataFrame(scores).mean().to_numpy(np.float64))
    if evidence is not None:
        table = _against(evidence, inputs, k, seed, n_jobs).join(table)
    table.attrs["judge"] = " + ".join(_io.described(data, shown.keys))
    return table


def _against(
    evidence: HeldOutData, inputs: _io.Inputs[Views], k: int, seed: int, n_jobs: int | None
) -> pd.DataFrame:
    warn_of_seen(evidence, [s.name for s in inputs.sources if evidence.was_seen_by(s.key)])
    observed = map(inputs.views.observed, range(len(inputs.sources)))
    layouts = {n: (inputs.cells[at], y) for n, (at, y) in zip(inputs.names, observed, strict=True)}
    with _checks.threads(n_jobs):
        return held_out_scores(evidence, layouts, k, seed)


@or_earlier_views
@public
def mantel(data: _io.Data, keys: _io.Keys = None, *, rng: _checks.Seed = 0) -> pd.DataFrame:
    """Correlate the distances in every two embeddings (the Mantel statistic).

    Parameters
    ----------
    {data}
    keys
        The embeddings. By default all, our own maps included.
    {rng}

    Returns
    -------
    A square table of Pearson's correlations, each over up to 2,000 cells that both embeddings have.
    """
    if keys is None:
        keys = _io.announced(data, _io.embedding_keys(data, with_results=True))
    inputs = _io.read_views(data, keys, linked=False)
    views, order = inputs.views, _checks.generator(rng).permutation(inputs.views.n_cells)
    table = np.eye(len(views))
    with _checks.threads(1):
        for a, b in combinations(range(len(views)), 2):
            cells = order[(views.present[:, a] & views.present[:, b])[order]][:_MANTEL_CELLS]
            pair = views.arrays[a][cells], views.arrays[b][cells]
            table[a, b] = table[b, a] = metrics.mantel(*pair) if len(cells) > 2 else np.nan
    return pd.DataFrame(table, index=inputs.names, columns=inputs.names)
