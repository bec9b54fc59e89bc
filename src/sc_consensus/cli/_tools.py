"""For each tool, how the command saves its result and how it draws it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import _io, _report, pl, pp, tl
from ..tl._project import atlas_key


@dataclass(frozen=True)
class OutputKind:
    """A kind of output: its line of help, and its suffixes unless it is the object itself."""

    help: str
    suffixes: tuple[str, ...] = ()


OBJECT = OutputKind(
    "Where to save the object with the result: .h5ad, .h5mu or .zarr. It may be the input file."
)
NEW_OBJECT = OutputKind(
    "A new .h5ad or .zarr file. For a MuData with --assays, a new .h5mu or .zarr file."
)
TABLE = OutputKind("Where to save the table: .csv or .tsv.", (".csv", ".tsv"))
PAGE = OutputKind("Where to save the report: an .html file.", _report.SUFFIXES)

_COLOR_CELLS = "A column of obs, or a gene, by which to colour the cells in the figure."
_COLOR_GROUPS = "A column of obs. The figure then shows the mean of each of its groups."
_COLOR_UNUSED = "Has no effect on this tool's figure."


@dataclass(frozen=True)
class ToolRun:
    """A tool that has run, with the `color` and `gene_symbols` that were given for its figure."""

    name: str
    data: _io.Data
    arguments: dict[str, Any]
    result: Any
    colors: dict[str, str]

    @property
    def key(self) -> dict[str, str]:
        """The argument that tells a plot under which name the result lies."""
        return {"key": self.arguments["key_added"]} if "key_added" in self.arguments else {}

    def plot(self, name: str, *arguments: Any, **options: Any) -> Any:
        """Return the figure that `pl.<name>` draws of the object."""
        return getattr(pl, name)(self.data, *arguments, return_fig=True, **options)


def _own_map(run: ToolRun) -> Any:
    return run.plot(run.name, **run.key, **run.colors)


def _candidates(run: ToolRun) -> Any:
    return run.plot("compare", run.result[0], keys=run.result[1:] or run.result, **run.colors)


def _projection(run: ToolRun) -> Any:
    key = run.arguments.get("key") or atlas_key(_io.describe(run.arguments["reference"]), None)
    basis = run.arguments.get("key_added", key)
    return run.plot("embedding", basis, **run.colors)


def _reliability(run: ToolRun) -> Any:
    return run.plot("reliability", run.arguments["basis"], **run.key, **run.colors)


def _audit(run: ToolRun) -> Any:
    return run.plot("audit", **run.arguments, **run.colors)


def _audit_clusters(run: ToolRun) -> Any:
    return _clusters_on_a_map(run, **{k: x for k, x in run.arguments.items() if k != "by"})


def _clusters(run: ToolRun) -> Any:
    shared = {name: run.arguments[name] for name in ("rng", "n_jobs") if name in run.arguments}
    return _clusters_on_a_map(run, groupby=run.arguments.get("key_added", "clusters"), **shared)


def _clusters_on_a_map(run: ToolRun, **arguments: Any) -> Any:
    return run.plot("audit_clusters", **arguments | run.colors)


def _by_group(plot: str) -> Callable[[ToolRun], Any]:
    return lambda run: run.plot(plot, groupby=run.colors.get("color"), **run.key)


@dataclass(frozen=True)
class Tool:
    """A subcommand. By default it saves the object, and `pl`'s function of the same name draws it.

    `color` is the help of `--color`, which does not mean the same in every figure.
    """

    function: Callable[..., Any]
    output: OutputKind = OBJECT
    draw: Callable[[ToolRun], Any] | None = _own_map
    color: str = _COLOR_CELLS


TOOLS = {
    "candidates": Tool(pp.candidates, draw=_candidates),
    "representations": Tool(pp.representations, draw=_candidates),
    "split_counts": Tool(pp.split_counts, NEW_OBJECT, draw=None),
    **{name: Tool(getattr(tl, name)) for name in tl.__all__},
} | {
    "audit": Tool(tl.audit, TABLE, _audit),
    "audit_clusters": Tool(tl.audit_clusters, TABLE, _audit_clusters),
    "clusters": Tool(tl.clusters, draw=_clusters),
    "eigenscores": Tool(tl.eigenscores, draw=_by_group("eigenscores"), color=_COLOR_GROUPS),
    "evaluate": Tool(
        tl.evaluate, TABLE, lambda run: pl.tradeoff(run.result, return_fig=True), _COLOR_UNUSED
    ),
    "mantel": Tool(tl.mantel, TABLE, draw=None),
    "neighbors": Tool(tl.neighbors, draw=_by_group("view_weights"), color=_COLOR_GROUPS),
    "project": Tool(tl.project, draw=_projection),
    "rashomon_set": Tool(
        tl.rashomon_set, draw=lambda run: run.plot("rashomon_set", **run.key), color=_COLOR_UNUSED
    ),
    "reliability": Tool(tl.reliability, draw=_reliability),
    "report": Tool(_report.report, PAGE, draw=None),
}
