"""The command's words: a subcommand for each tool, with its files and flags."""

import argparse
from pathlib import Path
from typing import NoReturn

from .. import __version__
from . import _flags
from ._tools import TOOLS

_INPUT_HELP = "An .h5ad, .h5mu or zarr file, or Cell Ranger's .h5 file or matrix folder."
_KEYS_HELP = (
    "The views: entries of obsm (X_umap, rna:X_pca) or modalities. 'atac:X_lsi[1:30]@cosine' picks "
    "columns and a metric. By default, as in Python."
)
_PROJECT_HELP = {
    "reference": "The file with the map.",
    "keys": "Views that the query names differently, each as REFERENCE_KEY=QUERY_KEY.",
}
_EXAMPLE = """example:
  sc-consensus locomds in.h5ad out.h5ad --keys X_pca X_tsne X_umap --figure map.png --color leiden

`sc-consensus TOOL --help` lists a tool's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Exit with one line, and without the usage."""
        self.exit(2, f"sc-consensus: error: {message} (see `{self.prog} --help`)\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    whole = _Parser(
        prog="sc-consensus",
        description="Run one tool on an .h5ad, .h5mu or zarr file, or on a Cell Ranger matrix.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    whole.add_argument("--version", action="version", version=__version__)
    whole.set_defaults(figure=None)
    commands = whole.add_subparsers(dest="tool", required=True, metavar="TOOL", title="tools")
    for name, tool in TOOLS.items():
        summary = _flags.summary(tool.function)
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("input", type=Path, help=_INPUT_HELP)
        command.add_argument("output", type=Path, help=tool.output.help)
        _flags.add_flags(
            command, tool.function, _PROJECT_HELP if name == "project" else {"keys": _KEYS_HELP}
        )
        if tool.draw:
            _add_figure_flags(command, has_symbols=name in ("project", "audit_clusters"))
        command.add_argument("--traceback", action="store_true", help="Show where an error arose.")
    return whole


def _add_figure_flags(command: argparse.ArgumentParser, *, has_symbols: bool) -> None:
    command.add_argument(
        "--figure", type=Path, metavar="FILE", help="Also draw the result: .png, .pdf or .svg."
    )
    command.add_argument(
        "--color", metavar="NAME", help="A column of obs, or a gene, for the figure."
    )
    if not has_symbols:  # a tool's own flag serves its figure too
        text = "The column of var that names the gene in --color."
        command.add_argument("--gene-symbols", metavar="COLUMN", help=text)
