"""Clusters that need no choice of resolution."""

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _checks, _extras, _io
from .._feedback import Notes, log, say
from .._io.read.features import find_features
from .._public import public
from ..core.base.graph import Graph
from ..core.base.views import Views
from ..core.clusters import finding
from ..core.clusters.leiden import leiden
from ._measured import Batch, Measured
from ._neighbors import N_NEIGHBORS, joint_neighbors

_FINE = 2.0  # the resolution that proposes splits; chosen on the first half of the benchmark's sets
_FINEST = 100  # at which Leiden already gives a cluster to every few cells


@public
def clusters(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    resolution: float = 0.3,
    layer: str | None = None,
    batch: Batch = None,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Cluster the cells without having to choose a resolution.

    It starts from a coarse Leiden clustering of the graph of :func:`neighbors`. Within each cluster,
    groups that a gap separates from the rest are split off, which finds rare cell types. Then
    neighbouring clusters are merged if their difference does not replicate in the counts, so pure
    noise gives a single cluster. Run :func:`audit_clusters` afterwards to see the evidence for each
    border. It needs igraph, which the extra `clusters` installs. See also :doc:`/clusters`.

    Parameters
    ----------
    {data}
    keys
        The representations to cluster, such as `"X_pca"` or `["rna:X_pca", "atac:X_lsi"]`. By
        default, it is the main representation, or that of each modality (see :ref:`default-views`).
    resolution
        The resolution of the first, coarse clustering; usual values are 0.1 to 1. A larger value cuts
        trajectories and groups of closely related cell types into more clusters. Groups with a gap
        are split off at any value.
    {cluster_counts}
        This does not correct the representation for batches: :func:`.pp.representations` does that.
    key_added
        The name under which to store the result, in place of `"clusters"`.
    {rng}
    {n_jobs}
    {copy}

    Returns
    -------
    None, or the copy. These slots are written:

    `obs["clusters"]`
        The clusters, numbered from the largest.
    `obs["clusters_confidence"]`
        How much of a cell's neighbourhood in the graph lies in its own cluster, from 0 to 1. It is low
        at the border between two clusters, and says nothing about whether a cluster is real.
    `uns["clusters"]`
        The parameters, and how many clusters were split off (`n_split`) and merged (`n_merged`).

    Examples
    --------
    Cluster 700 blood cells, and test the border between each two neighbouring clusters.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.clusters(adata)
    >>> adata.obs.filter(like="clusters").columns.sort_values().tolist()
    ['clusters', 'clusters_confidence']
    >>> table = sct.tl.audit_clusters(adata, "clusters")
    """
    _extras.require("clusters", "`tl.clusters`", "igraph")
    about = _io.describe(data)
    inputs = _io.read_views(about, keys, _io.Needs(), _io.defaults.main)
    output = _io.Output(inputs, "clusters", key_added, copy=copy)
    resolution = _checks.number("resolution", resolution, high=_FINEST, above=True)
    measured = Measured.read(inputs, find_features(about, layer), batch)
    if not measured.features:
        say(
            "no counts or log-normalised values were found, so no clusters are tested or merged. "
            "If the counts are in a layer, name it with `layer`.",
            is_surprising=True,
        )

    with _checks.threads(n_jobs):
        result = _clusters_of(measured, resolution, layer, rng)
    return output.write(result)


def _clusters_of(
    measured: Measured, resolution: float, layer: str | None, rng: _checks.Seed
) -> _io.Result:
    generator, notes = _checks.generator(rng), measured.notes
    graph = _graph(measured.inputs, generator, notes)
    resolutions = resolution, max(_FINE, 2 * resolution)
    coarse, fine = leiden(graph, resolutions, int(generator.integers(2**31)))
    split = finding.split_at_gaps(measured.spaces, graph, coarse, fine)
    merged, tests = finding.merge_unsupported(measured.clustered(split, generator))
    labels = finding.by_size(merged)
    confidence = finding.confidence(graph, labels)
    if apart := sum(test.batches.are_apart for test in tests):
        notes.append(
            f"In {apart} pair{'s' * (apart > 1)} of neighbouring clusters, the two share no batch, so their "
            "difference may be a batch effect. `sct.tl.audit_clusters` lists them. If the batches are "
            "not yet corrected, run `sct.pp.representations` with `batch` first."
        )
    stats = {"n_split": split.max() - coarse.max(), "n_merged": split.max() - labels.max()}
    log(
        f"found {labels.max() + 1} clusters: {stats['n_split']} split off, {stats['n_merged']} merged"
    )
    params = {
        "resolution": resolution,
        "layer": layer,
        "batch": measured.batch_columns or None,
        "rng": rng,
    }
    names = [str(label) for label in range(labels.max() + 1)]
    clusters = pd.Categorical.from_codes(labels[measured.of_given], names)
    obs = {"confidence": confidence[measured.of_given], "": clusters}
    return _io.Result(params, stats, obs=obs, notes=notes)


def _graph(inputs: _io.Inputs[Views], rng: np.random.Generator, notes: Notes) -> sparse.csr_matrix:
    """Return the graph that `neighbors` makes by default."""
    k = min(N_NEIGHBORS, inputs.views.n_cells) - 1
    found, _ = joint_neighbors(inputs, k, None, rng, notes, denoise=True)
    return Graph.of(found.neighbors).connectivities
