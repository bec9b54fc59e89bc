"""A report's methods paragraph, and the papers to cite."""

from importlib.metadata import version
from numbers import Real

import numpy as np

from .. import _io
from .._feedback import in_words
from .study import Study

_COMDS = "An and Tang (2025). Consensus dimension reduction via multi-view learning."
_MULTISNE = (
    "Rodosthenous, Shahrezaei and Evangelou (2021). Multi-view data visualisation via manifold "
    "learning."
)
_DREAMS = (
    "Kury, Kobak and Damrich. DREAMS: preserving both local and global structure in dimensionality "
    "reduction."
)
_METASPEC = (
    "Ma, Sun and Zou (2023). A spectral method for assessing and combining multiple data "
    "visualizations. Nature Communications 14, 780."
)
_RASHOMON = (
    "Sun, Huang, Parikh and Rudin. The Rashomon effect for visualizing high-dimensional data."
)
_PAPERS = {
    "consensus_map": [_MULTISNE, _RASHOMON, _COMDS],
    "dreams": [_DREAMS],
    "metaspec": [_METASPEC],
    **{tool: [_COMDS] for tool in ("comds", "locomds")},
    **{tool: [_MULTISNE] for tool in ("multisne", "multille", "multiisomap")},
    **{tool: [_RASHOMON] for tool in ("stable_neighbors", "steer")},
}
_LIBRARIES = ("scanpy", "anndata", "mudata", "numpy", "numba", "bokeh")


def paragraph(study: Study) -> str:
    """Say how the maps were made and checked."""
    request, sample, records = study.request, study.shown.sample, _records(study)
    sentences = [
        f"Maps of {sample.n_cells:,} cells were compared with sc_consensus {version('sc-consensus')}."
    ]
    if not sample.is_whole:
        sentences.append(
            f"Everything that was computed for this report used a random sample of "
            f"{len(sample.rows):,} cells, which favours rare groups."
        )
    if len(sample.extra):
        sentences.append(
            f"Of these, {len(sample.extra):,} were added because they had been marked as unreliable, "
            "and were left out of the scores and findings."
        )
    sentences += [
        _origin(title, record, is_new=title == study.new) for title, record in records.items()
    ]
    if others := [panel.title for panel in study.panels if panel.title not in records]:
        sentences.append(f"The object already held {in_words(others)}.")
    groups = f"the groups of “{request.groupby}”" if request.groupby else "its islands"
    sentences += [
        "For display, each embedding was rotated or mirrored to match the first, and any with more "
        "than two dimensions was reduced to its first two principal components.",
        f"All maps were scored against {study.reference} with tl.evaluate.",
    ]
    if study.held_out:
        sentences.append(
            f"Maps that were not made from {study.held_out.name} were scored on it too."
        )
    sentences += [
        f"The map {audit.title} was compared with {audit.reference}, using tl.reliability for its "
        f"cells and tl.audit for the gaps and contacts between {groups}."
        for audit in study.audits
    ]
    if study.clusters.pairs:
        tests = f"a gap in {study.clusters.views}"
        if study.clusters.counted:
            tests += ", and for a difference that replicates between two halves of the features"
        sentences.append(f"Neighbouring clusters were tested with tl.audit_clusters for {tests}.")
    if study.contributions:
        plural = study.contributions.plural
        sentences.append(f"The contributions of the {plural} were computed with tl.neighbors.")
    if isinstance(request.rng, int):
        sentences.append(f"The random seed was {request.rng}.")
    libraries = in_words([f"{name} {version(name)}" for name in _LIBRARIES])
    return " ".join([*sentences, f"The analysis used {libraries}."])


def papers(study: Study) -> list[str]:
    """Return the package, the papers of the maps that it made, and that of the eigenscores."""
    ours = (
        f"The sc_consensus developers. sc_consensus {version('sc-consensus')}: one consensus map "
        "from many embeddings of the same cells."
    )
    tools = [str(record["tool"]) for record in _records(study).values()]
    found = [paper for tool in tools for paper in _PAPERS.get(tool, [])]
    return [*dict.fromkeys([ours, *found, _METASPEC])]


def _records(study: Study) -> dict[str, _io.Record]:
    """Return the record of each panel that one of our tools made."""
    pairs = zip(study.panels, study.maps, strict=True)
    return {panel.title: own.record for panel, own in pairs if own.record}


def _origin(title: str, record: _io.Record, *, is_new: bool) -> str:
    settings = ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in record["params"].items()
        if isinstance(value, str | Real | np.bool_)
    )
    return (
        f"The map {title} was computed {'for this report ' * is_new}with tl.{record['tool']} from "
        f"{in_words([*map(str, record['views'])])} ({settings})."
    )
