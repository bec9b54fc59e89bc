"""A report's methods: each step that the object has a record of, in order and in words."""

from collections.abc import Iterator, Mapping
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np

from .. import _io
from .._feedback import in_words
from .._io.choose.lineage import drawn_from
from .._io.describe.user_graphs import UserGraph
from ..pl._explore.maps import ShownMap
from ..pl._panels import inputs_of
from . import citations as cite
from .citations import blank
from .measures import FEWEST_MAPS
from .preparation import preparation, settings_of
from .study import Study
from .words import named

_METHODS = {
    "consensus_map": (
        f"the consensus map of sc_consensus, which adds to the loss of t-SNE ({cite.TSNE}) a term for "
        "the distances between groups of cells"
    ),
    "comds": f"consensus multidimensional scaling, CoMDS ({cite.COMDS})",
    "locomds": f"local consensus multidimensional scaling, LoCoMDS ({cite.COMDS})",
    "dreams": f"DREAMS ({cite.DREAMS})",
    "metaspec": f"Meta-Spec ({cite.METASPEC})",
    "multisne": f"multi-SNE ({cite.MULTISNE})",
    "multille": f"multi-LLE ({cite.MULTISNE})",
    "multiisomap": f"multi-ISOMAP ({cite.MULTISNE})",
    "stable_neighbors": f"the neighbours on which several maps agree ({cite.RASHOMON})",
    "steer": f"a steered t-SNE ({cite.RASHOMON})",
}
_CLUSTERINGS = {"leiden": f"Leiden ({cite.LEIDEN})", "louvain": f"Louvain ({cite.LOUVAIN})"}


def paragraphs(study: Study) -> list[str]:
    """Say how the counts were prepared, mapped and clustered, and how that was checked."""
    about = study.shown.about
    references = [study.request.reference, *(own.reference for own in study.maps)]
    inputs = [s for own in study.maps if own.source.record for s in inputs_of(about, own.source)]
    sources = [
        *(s for own in references for s in own.sources),
        *inputs,
        *(m.source for m in study.maps),
    ]
    cells = f"The data set had {study.shown.sample.n_cells:,} cells."
    found = [
        f"{cells} {blank('how cells and features were filtered')}",
        *preparation([source for source in sources if source.role != "map"]),
        " ".join(
            _map(study, panel.title, own)
            for panel, own in zip(study.panels, study.maps, strict=True)
            if own.source.role == "map" or own.record
        ),
        _groups(about, study.request.groupby),
        " ".join(_checks(study)),
    ]
    return [*filter(None, found)]


def papers(text: list[str]) -> list[str]:
    """Return the package, and the papers that the methods cite."""
    ours = (
        f"The sc_consensus developers. sc_consensus {version('sc-consensus')}: one consensus map "
        "from many embeddings of the same cells."
    )
    return [ours, *cite.papers_in(" ".join(text))]


def _map(study: Study, title: str, shown: ShownMap) -> str:
    source = shown.source
    if record := shown.record:
        tool, is_new = str(record["tool"]), title == study.new
        inputs = study.new_inputs if is_new else inputs_of(study.shown.about, source)
        views = f" from {named(_io.Reference(inputs))}" if inputs else ""
        return (
            f"The map {title} was computed{' for this report' * is_new}{views} by "
            f"{_METHODS.get(tool, 'sc_consensus')}, with tl.{tool} ({_settings(record['params'])})."
        )
    graph = drawn_from(source)
    if not isinstance(graph, UserGraph) or not graph.entry:
        return blank(f"how the map {title} was computed")
    params = settings_of(source.part, graph.name) or {}
    start = f"The map {title} was computed from {named(shown.reference)} by"
    if "perplexity" in params:
        setting = f"at a perplexity of {params['perplexity']:g}"
        return f"{start} t-SNE ({cite.TSNE}) in scanpy ({cite.SCANPY}), {setting}."
    if "umap" not in source.entry.lower() or (umap := settings_of(source.part, "umap")) is None:
        return blank(f"how the map {title} was computed")
    return (
        f"{start} UMAP ({cite.UMAP}) in scanpy ({cite.SCANPY}), on a "
        f"{'batch-balanced ' * graph.is_bbknn}graph of {params.get('n_neighbors')} nearest neighbours "
        f"by {graph.metric} distance ({_settings(umap)})."
    )


def _groups(about: _io.Description, groupby: str | None) -> str:
    if groupby is None:
        return ""
    subject = f"The groups of “{groupby}”"
    if (record := about.root.records.get(groupby)) and record["tool"] == "clusters":
        return (
            f"{subject} were found with tl.clusters ({_settings(record['params'])}), which splits "
            f"Leiden clusters ({cite.LEIDEN}) at gaps, and merges those whose difference does not replicate."
        )
    name = groupby.rpartition(":")[2]
    method = next((own for word, own in _CLUSTERINGS.items() if word in name.lower()), None)
    runs = (settings_of(part, name) for part in [about.root, *about.modalities.values()])
    if method and (params := next(filter(None, runs), None)):
        return f"{subject} are clusters of {method}, computed with scanpy ({_settings(params)})."
    return blank(f"how the groups of “{groupby}” were defined")


def _checks(study: Study) -> Iterator[str]:
    request, sample = study.request, study.shown.sample
    yield f"The maps were checked with sc_consensus {version('sc-consensus')}."
    if not sample.is_whole:
        yield (
            f"Everything that was computed for this report used a random sample of "
            f"{len(sample.rows):,} cells, which favours rare groups."
        )
    if len(sample.extra):
        yield (
            f"Of these, {len(sample.extra):,} were added because they had been marked as unreliable, "
            "and were left out of the scores and findings."
        )
    yield f"All maps were scored against {study.reference} (tl.evaluate)."
    if len(study.scores) >= FEWEST_MAPS:
        yield f"Their agreement with each other was measured by eigenscores ({cite.METASPEC})."
    if study.held_out:
        yield f"Maps that were not made from {study.held_out.name} were scored on it too."
    groups = f"the groups of “{request.groupby}”" if request.groupby else "islands of cells"
    for reference in dict.fromkeys(audit.reference for audit in study.audits):
        maps = in_words([audit.title for audit in study.audits if audit.reference == reference])
        yield (
            f"The nearest neighbours in {maps} were compared with those in {reference}, for each cell "
            f"(tl.reliability) and for the gaps and contacts between {groups} (tl.audit)."
        )
    if (clusters := study.clusters).pairs:
        tests = f"a drop in density between them in {clusters.views}"
        if clusters.counted:
            tests += f", and for a difference that replicates between two halves of the {clusters.counted}"
            tests += f", within the batches of “{clusters.batch}”" * bool(clusters.batch)
        yield f"Neighbouring clusters were tested for {tests} (tl.audit_clusters)."
    if study.contributions:
        yield f"The contributions of the {study.contributions.plural} were computed with tl.neighbors."
    yield (
        "For display, each embedding was rotated or mirrored to match the first, and any with more "
        "than two dimensions was reduced to its first two principal components."
    )
    if isinstance(request.rng, int):
        yield f"The random seed was {request.rng}."
    libraries = in_words([f"{name} {version(name)}" for name in ("scanpy", "anndata", "numpy")])
    yield f"The checks ran with {libraries}."


def _settings(params: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in params.items()
        if isinstance(value, str | Real | np.bool_)
    )
