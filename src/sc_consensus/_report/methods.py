"""A report's methods paragraph, and the papers that it rests on."""

from collections.abc import Mapping
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np

from .. import _io
from .study import Study
from .words import in_words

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
    """Say how the maps were made and judged."""
    request, sample, records = study.request, study.cast.sample, _records(study)
    sentences = [
        f"Maps of {sample.n_cells:,} cells were compared with sc_consensus {version('sc-consensus')}."
    ]
    if not sample.is_whole:
        sentences.append(
            f"A random sample of {len(sample.rows):,} cells that favours rare groups was drawn, and "
            "everything computed for this report was computed on it."
        )
    if len(sample.extra):
        sentences.append(
            f"{len(sample.extra):,} of them, added for being flagged, were not scored."
        )
    new = [panel.title for panel in study.panels if panel.key == study.new]
    sentences += [_origin(title, record, is_new=title in new) for title, record in records.items()]
    if others := [panel.title for panel in study.panels if panel.title not in records]:
        sentences.append(f"The other embeddings ({', '.join(others)}) came with the object.")
    groups = f"the groups of “{request.groupby}”" if request.groupby else "each map's islands"
    seed = f", with the seed {request.run['rng']}" if isinstance(request.run["rng"], int) else ""
    sentences += [
        "For display, each was rotated or mirrored to match the first, and one of over two "
        "dimensions was reduced to its two leading principal components.",
        f"The maps were scored against {study.judge} with tl.evaluate. Against the judge named "
        f"beside each, their cells were tested with tl.reliability, and the gaps and contacts between "
        f"{groups} with tl.audit{seed}. "
        "A map that was fitted to this data is not judged independently by it.",
        *[
            f"Those that never saw {held.name} were scored there too."
            for held in [study.unseen]
            if held
        ],
        *[
            "Neighbouring clusters were tested with tl.audit_clusters, for a gap in the same data"
            + ", and for a difference that replicates between two halves of the features"
            * bool(study.clusters.counted)
            + "."
        ]
        * bool(study.clusters.pairs),
        *["Contributions are those of the joint graph of tl.neighbors."]
        * (study.shares is not None),
        f"It ran on {in_words([f'{name} {version(name)}' for name in _LIBRARIES])}.",
    ]
    return " ".join(sentences)


def papers(study: Study) -> list[str]:
    """Return the package, the papers of the maps that it made, and that of the eigenscores."""
    ours = (
        f"The sc_consensus developers. sc_consensus {version('sc-consensus')}: one consensus map "
        "from many embeddings of the same cells."
    )
    tools = [str(record["tool"]) for record in _records(study).values()]
    found = [paper for tool in tools for paper in _PAPERS.get(tool, [])]
    return [*dict.fromkeys([ours, *found, _METASPEC])]


def _records(study: Study) -> dict[str, Mapping[str, Any]]:
    """Return the record of each panel that one of our tools made."""
    light = study.cast.light
    keys = _io.recorded_maps(light)
    ours = [panel for panel in study.panels if panel.key in keys]
    return {panel.title: _io.stored_result(light, keys[panel.key], "") for panel in ours}


def _origin(title: str, record: Mapping[str, Any], *, is_new: bool) -> str:
    settings = ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in record.get("params", {}).items()
        if isinstance(value, str | Real | np.bool_)
    )
    return (
        f"The map {title} was computed {'for this report ' * is_new}with tl.{record['tool']} from "
        f"{in_words([*map(str, record.get('views', []))])} ({settings})."
    )
