"""Whether neighbouring clusters differ, and whether a gap lies between them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from natsort import natsorted

from .. import _checks, _io
from .._feedback import Notes, say, warn, warn_all
from .._io.choose.reference import clustered_views
from .._io.read.features import find_features
from .._public import public
from ..core.base.parallel import map_blocks
from ..core.clusters.audit import Pair, audit
from ..core.clusters.cells import ClusteredCells
from ..core.clusters.gaps import GAP
from ..core.clusters.within import inner_split
from ._audit import read_groups
from ._cluster_rows import ClusterRow, cluster_table
from ._cluster_words import MEANINGS, Wording
from ._confounders import Confounders, Covariates, read_covariates
from ._measured import Batch, Measured

_COLUMNS = dict.fromkeys(("group", "other", "verdict", "confounder", "markers"), str)
_EVIDENCE = {"replication": float, "valley": float, "n_group": int, "n_other": int, "sentence": str}
_UNASSIGNED = ("-1", "-1.0", "")  # as HDBSCAN and PhenoGraph mark a cell in no cluster


@public
def audit_clusters(
    data: _io.Data,
    groupby: str,
    *,
    use_rep: _io.Keys = None,
    layer: str | None = None,
    batch: Batch = None,
    covariates: Covariates = None,
    by: Literal["pair", "cluster"] = "pair",
    gene_symbols: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether neighbouring clusters really differ, and whether a gap lies between them.

    Leiden returns clusters even for pure noise, and a test of marker genes then finds markers for
    them. This function tests the clusters themselves, whichever method made them. For each pair of
    neighbouring clusters, it asks whether their difference replicates between two independent halves
    of the genes, peaks or proteins, and whether a region with few cells lies between them.

    A verdict does not say what a cluster is. A distinct cluster can consist of doublets or dying
    cells, and an unsupported one can be too small to test. :doc:`/clusters` explains the method.

    Parameters
    ----------
    {data}
    groupby
        The column of `obs` that holds the clusters or cell types. Cells with a missing value, an
        empty name or -1 are left out.
    use_rep
        The representation in which gaps are looked for. Name the one that you clustered, such as
        `"X_pca"` or `"X_scVI"`, or a list with one for each modality. Do not name a UMAP or a t-SNE,
        since they draw gaps that the data does not have. By default, it is the one that
        :func:`clusters` used if that function made the column, and otherwise the main
        representation (see :ref:`default-views`).
    {cluster_counts}
    covariates
        Further columns of `obs` that might explain a split, such as a doublet score or the phase of
        the cell cycle. Each is named as a `confounder` of the clusters that clearly differ in it.
        Depth, batches and mitochondria are checked without being listed.
    by
        `"pair"` gives a row for each pair of neighbouring clusters, with the evidence. `"cluster"`
        sums those up in a row for each cluster, and also tests whether it holds two populations.
    gene_symbols
        The column of `var` that holds the names under which to list the markers. By default, they
        are listed by `var_names`.
    {rng}
    {n_jobs}

    Returns
    -------
    A table with a row for each pair of neighbouring clusters, the least supported first. Every cluster
    is in at least one row. `data` is not changed.

    `group`, `other`
        The two clusters.
    `verdict`
        It is `distinct` if a gap lies between the clusters, and `continuous` if they differ but
        their border is arbitrary. It is `unsupported` if the difference does not replicate, and
        `untested` if there are no counts, too few cells or features, or no batch that holds both
        clusters.
    `confounder`
        What else goes with the split, if anything: the name of the batch column if the clusters come
        largely from different batches, `depth` if one was sequenced clearly deeper, any of the
        `covariates`, and `mitochondria` if one has a much larger share of mitochondrial counts. A
        split that goes with the `condition` of :func:`.pp.representations` is a finding, which the
        `sentence` reports.
    `markers`
        Up to three features that are clearly higher in each cluster.
    A column for each modality, such as `rna`
        Whether that modality supports the split. It is missing where that could not be tested.
    `replication`
        The z-score of the difference, in the modality in which it is highest. The difference
        replicates if it is 4.5 or more.
    `valley`
        An upper bound on the density of cells between the clusters, as a share of the lower of their
        two peaks. A value under 0.6 is a gap, and 1 means that no dip could be confirmed.
    `n_group`, `n_other`
        The number of cells in each cluster.
    `sentence`
        The finding in plain words, with what to do.
    A further column for each modality, such as `rna_auroc`
        How well that modality by itself separates the cells of the two clusters, from 0.5 (not at
        all) to 1 (completely). A modality that the clusters were made from has an advantage.

    With `by="cluster"`, the table has a row for each cluster instead:

    `group`, `n_cells`
        The cluster and its size.
    `continuous_with`, `merge_with`
        The neighbours with which its verdict is `continuous`, and `unsupported`.
    `has_two_populations`
        Whether it can be cut into two parts that are `distinct` from each other.
    `confounder`, `sentence`
        What else sets this cluster apart from its neighbours, and the findings in plain words.

    Examples
    --------
    Test the published cell types of 700 blood cells. The column `sentence` says what to do about
    each pair.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> table = sct.tl.audit_clusters(adata, "bulk_labels")
    >>> table.columns[:5].tolist()
    ['group', 'other', 'verdict', 'confounder', 'markers']
    >>> to_merge = table[table["verdict"] == "unsupported"]

    Sum up the findings for each cell type:

    >>> sentences = sct.tl.audit_clusters(adata, "bulk_labels", by="cluster")["sentence"]
    """
    _checks.choice("by", by, ("pair", "cluster"))
    arguments = use_rep, layer, batch, covariates, gene_symbols, rng, n_jobs
    found = run_cluster_audit(_io.describe(data), groupby, *arguments)
    if by == "pair":
        return found.table
    with _checks.threads(n_jobs):
        return found.by_cluster()


@dataclass(frozen=True)
class AuditedClusters:
    """The `table` of :func:`audit_clusters`, each cell's cluster, and what was read for the verdicts.

    `counted` lists the kinds of feature that could be tested, such as genes.
    """

    table: pd.DataFrame
    groups: pd.Categorical
    counted: list[str]
    batch: str
    notes: Notes
    pairs: list[Wording]
    clustered: ClusteredCells
    known: Confounders

    def by_cluster(self) -> pd.DataFrame:
        """Return a row for each cluster, after looking for a gap within each."""
        labels, sizes = np.unique(
            self.clustered.labels[self.clustered.labels >= 0], return_counts=True
        )
        splits = map_blocks(lambda at, _: inner_split(self.clustered, labels[at]), len(labels), 1)
        rows = []
        for name, size, split in zip(
            map(str, self.groups.categories[labels]), sizes, splits, strict=True
        ):
            parts = Wording(split, (name, name), self.known, narrow=[]) if split else None
            rows.append(ClusterRow(name, size, [p for p in self.pairs if name in p.names], parts))
        table = cluster_table(rows)
        table.attrs = self.table.attrs
        return table


def run_cluster_audit(
    about: _io.Description,
    groupby: str,
    use_rep: _io.Keys,
    layer: str | None,
    batch: Batch,
    covariates: Covariates,
    gene_symbols: str | None,
    rng: _checks.Seed,
    n_jobs: int | None,
) -> AuditedClusters:
    """Read, audit and warn, for the arguments that :func:`audit_clusters` and its plot share."""
    groups, columns = read_clusters(about, groupby), read_covariates(about, covariates)
    layer, batch = as_clustered(about, groupby, layer, batch)
    sources = _default_views(about, groupby) if use_rep is None else _io.resolve_all(about, use_rep)
    features, inputs = find_features(about, layer), _io.load_sources(about, sources)
    changes = _io.out_of_date(about, groupby) if _run_behind(about, groupby) else []
    warn_all([*changes, *_io.on_combining(inputs), *_io.caveats(sources)])
    if lost := np.count_nonzero(groups.codes >= 0) - np.count_nonzero(
        groups.codes[inputs.cells] >= 0
    ):
        warn(
            f"{lost:,} cells are missing from the representation, and are left out of the tests of "
            "their clusters."
        )
    with _checks.threads(n_jobs):
        measured = Measured.read(inputs, features, batch)
        found = cluster_audit_of(measured, groups, columns, gene_symbols, rng)
    warn_all(found.notes)
    return found


def cluster_audit_of(
    measured: Measured,
    groups: pd.Categorical,
    covariates: dict[str, pd.Series],
    gene_symbols: str | None,
    rng: _checks.Seed,
) -> AuditedClusters:
    """Return the verdicts on the neighbouring pairs among some `groups`."""
    feature_names, generator = _feature_names(measured, gene_symbols), _checks.generator(rng)
    if not measured.features:
        say(
            "no counts or log-normalised values were found, so only gaps can be tested, and not "
            "whether differences replicate. If the counts are in a layer, name it with `layer`.",
            is_surprising=True,
        )
    labels = groups.codes[measured.inputs.cells].astype(np.intp)
    if np.count_nonzero(labels >= 0) < 2:
        raise ValueError("Fewer than two cells have both a cluster and a representation to test.")
    clustered, names = measured.clustered(labels, generator), [*map(str, groups.categories)]
    known = Confounders.of(measured, clustered, covariates)
    halves = dict(zip(measured.names, clustered.halves, strict=False))
    narrow = [name for name in measured.features if not halves[name]]
    pairs = [Wording(p, (names[p.first], names[p.second]), known, narrow) for p in audit(clustered)]
    pairs.sort(key=lambda pair: [*MEANINGS].index(pair.verdict))
    rows = [_row(pair, feature_names) for pair in pairs]
    if not pairs:
        rows.append(_only_row(names[labels.max()], int((labels >= 0).sum()), len(measured.names)))
    # A modality may be called like one of the other columns.
    own = [f"in_{name}" if name in _COLUMNS | _EVIDENCE else name for name in measured.names]
    aurocs = dict.fromkeys((f"{name}_auroc" for name in measured.names), float)
    columns = _COLUMNS | dict.fromkeys(own, "boolean") | _EVIDENCE | aurocs
    table = pd.DataFrame(rows, columns=list(columns)).astype(columns)
    table.attrs["use_rep"] = _io.Reference(measured.inputs.sources).description
    counted = [own.assay.features for own in measured.features.values() if own.name not in narrow]
    read = [*dict.fromkeys(counted)], measured.batch_name, measured.notes
    return AuditedClusters(table, groups, *read, pairs, clustered, known)


def read_clusters(about: _io.Description, groupby: str) -> pd.Categorical:
    """Return the clusters, in the order of their categories, or else as a reader would sort them."""
    groups = read_groups(about, groupby)
    unassigned = [name for name in groups.categories if str(name).strip() in _UNASSIGNED]
    if unassigned and len(unassigned) < len(groups.categories):
        say(
            f"{groups.isin(unassigned).sum():,} cells whose {groupby!r} is "
            f"{' or '.join(repr(str(name)) for name in unassigned)} are taken as unassigned, and are "
            "not tested as a cluster",
            is_surprising=True,
        )
        groups = groups.remove_categories(unassigned)
    if isinstance(_io.obs_column(about, groupby).dtype, pd.CategoricalDtype):
        return groups
    return groups.reorder_categories(natsorted(groups.categories))


def as_clustered(
    about: _io.Description, groupby: str, layer: str | None, batch: Batch
) -> tuple[str | None, Batch]:
    """Fill in the arguments that the user left out, from the run of `clusters` that made the column."""
    params = record["params"] if (record := _run_behind(about, groupby)) else {}
    layer = params.get("layer") if layer is None else layer
    return layer, [*map(str, params["batch"])] if batch is None and "batch" in params else batch


def _default_views(about: _io.Description, groupby: str) -> list[_io.Source]:
    """Return the views that `clusters` used, if it made the column and they are there; or the main ones."""
    sources = []
    if record := _run_behind(about, groupby):
        with suppress(_checks.UnknownKeyError):
            sources = _io.resolve_all(about, _io.stored_views(record))
    # A modality that was never reduced is no obstacle: its counts can still support a split.
    sources = sources or clustered_views(about) or _io.defaults.main(about)
    _io.announce(about, sources)
    return sources


def _run_behind(about: _io.Description, groupby: str) -> _io.Record | None:
    record = about.root.records.get(groupby)
    return record if record and record["tool"] == "clusters" else None


def _feature_names(measured: Measured, symbols: str | None) -> list[list[str]]:
    found = measured.features.values()
    known = [column for own in found for column in own.counts.var.columns]
    if symbols is not None and found and symbols not in known:
        raise _checks.unknown("column of `var`", symbols, dict.fromkeys(known))
    return [own.names(symbols) for own in found]


def _row(words: Wording, features: Sequence[list[str]]) -> list[Any]:
    pair, n_modalities = words.pair, len(words.known.measured.names)
    difference = pair.comparison.difference
    markers = "; ".join(
        f"{name}: {', '.join(features[modality][at] for modality, at in own)}"
        for name, own in zip(words.names, pair.markers, strict=True)
        if own
    )
    return [
        *words.names,
        words.verdict,
        ", ".join(own.name for own in words.confounders),
        markers,
        *(_supports(pair, modality) for modality in range(n_modalities)),
        np.fmax.reduce(difference.z),
        np.fmin(pair.comparison.valley, 1),
        difference.batches.first.sum(),
        difference.batches.second.sum(),
        words.sentence,
        *pair.aurocs[:n_modalities],
    ]


def _only_row(name: str, size: int, n_modalities: int) -> list[Any]:
    sentence = f"All cells are in the one cluster {name}, so there is nothing to compare it with."
    return [
        name,
        "",
        "untested",
        "",
        "",
        *[pd.NA] * n_modalities,
        np.nan,
        np.nan,
        size,
        0,
        sentence,
        *[np.nan] * n_modalities,
    ]


def _supports(pair: Pair, modality: int) -> Any:
    """Return whether a modality supports the split. Without a test, only a gap of its own can tell."""
    comparison = pair.comparison
    if not np.isnan(comparison.difference.z[modality]):
        return comparison.difference.supports[modality]
    return (
        True if comparison.verdict == "distinct" and comparison.valleys[modality] < GAP else pd.NA
    )
