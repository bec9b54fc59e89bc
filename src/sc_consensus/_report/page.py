"""A study as one page of HTML."""

from dataclasses import replace
from typing import Any

from ..pl._colors import BAD, default_palette, ink_on, view_palette
from ..pl._explore.colorings import Coloring
from ..pl._explore.page import embedded
from ..pl._explore.scene import Scene, ShownCells
from ..pl._explore.widgets import linked_maps
from ..tl._cluster_words import MEANINGS
from . import methods, summary
from .answer import Answer
from .clusters import depth_colorings
from .measures import Measures
from .normal import NORMAL
from .study import Study
from .words import counted, percent

_LISTED = 5  # findings of a map, or groups, that are shown unfolded
_MOST = 500  # findings in a folded list; hundreds of groups have tens of thousands of gaps


def page(study: Study, title: str) -> str:
    """Return the page. The template escapes all text but the maps, which escape their own."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__, ".")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    colors = (
        [] if study.contributions is None else view_palette(study.contributions.shares.shape[1])
    )
    shown, reference = _with_more_colors(study), study.figure_reference
    scene = Scene.of(shown, study.maps, study.panels, reference, study.cell_contributions)
    return templates.get_template("page.html").render(
        title=title,
        subtitle=_subtitle(study),
        warnings=summary.warnings(study),
        answer=Answer.of(study),
        figure=study.figure,
        reading=study.figure and summary.reading(study, study.figure),
        remarks=summary.remarks(study),
        percent=percent,
        counted=counted,
        maps=embedded(linked_maps(scene)),
        reference=study.reference,
        are_data=study.are_data,
        normal=NORMAL,
        new=study.new,
        has_islands=study.request.groupby is None,
        scored=list(study.scores.index),
        measures=Measures.of(study),
        held_out=study.held_out,
        audits=study.audits,
        unaudited=study.scores.index.drop([audit.title for audit in study.audits]).tolist(),
        clusters=study.clusters,
        untested=study.clusters.untested_contacts(f for audit in study.audits for f in audit.real),
        meanings=MEANINGS,
        listed=_LISTED,
        most=_MOST,
        findings=_cells_of_findings(study),
        contributions=study.contributions,
        share_colors=[(color, ink_on(color)) for color in colors],
        methods=(paragraphs := methods.paragraphs(study)),
        papers=methods.papers(paragraphs),
        bad=BAD,
    )


def _with_more_colors(study: Study) -> ShownCells:
    """Let the reader colour by depth and, without groups, by the islands that the findings name."""
    shown, islands = study.shown, []
    for audit in study.audits if study.request.groupby is None else []:
        column = audit.groups.reindex(range(len(shown.names))).cat
        palette = dict(zip(column.categories, default_palette(len(column.categories)), strict=True))
        islands.append(
            Coloring.of_groups(f"{audit.title}: islands", column.codes.to_numpy(), palette)
        )
    depths = depth_colorings(shown.about, study.clusters.features)
    return replace(shown, chosen=[*shown.chosen, *islands, *depths])


def _subtitle(study: Study) -> str:
    parts = [f"{study.shown.sample.n_cells:,} cells"]
    if groupby := study.request.groupby:
        parts.append(f"{counted(len(study.shown.chosen[0].labels), 'group')} in “{groupby}”")
    return " · ".join([*parts, counted(len(study.scores), "map")])


def _cells_of_findings(study: Study) -> dict[str, Any]:
    """List each set of cells once, and for each thing to click, by its name on the page, its sets."""
    linked = {
        finding.name: finding.cells
        for audit in study.audits
        for finding in [
            *audit.important[: _LISTED + _MOST],
            *audit.slight[:_MOST],
            *audit.real[:_MOST],
        ]
    }
    for pairs in study.clusters.by_verdict.values():
        linked |= {pair.name: pair.cells for pair in pairs[:_MOST]}
    linked |= {row.name: [row.cells] for row in study.clusters.rows}
    if figure := study.figure:
        worst = enumerate(figure.worst.index[:_LISTED])
        linked |= {f"unreliable-{place}": [figure.unreliable(group)] for place, group in worst}
    distinct = {rows.tobytes(): rows for sets in linked.values() for rows in sets}
    places = {key: place for place, key in enumerate(distinct)}
    groups = {name: [places[rows.tobytes()] for rows in sets] for name, sets in linked.items()}
    return {"cells": [rows.tolist() for rows in distinct.values()], "groups": groups}
