"""The argument parser: a subcommand for each tool, with its files and flags."""

import argparse
import inspect
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from . import _flags
from ._tools import TOOLS, Tool

_DESCRIPTION = """\
Combine several embeddings or modalities of the same cells into one map, and
check which parts of a map can be trusted. Each call runs one tool on an .h5ad,
.h5mu or .zarr file, or on a Cell Ranger count matrix."""
_EXAMPLES = """\
examples:
  From raw counts to a map:
    sc-consensus representations filtered_feature_bc_matrix.h5 cells.h5ad
    sc-consensus consensus_map cells.h5ad cells.h5ad --figure map.png

  A consensus of your own embeddings:
    sc-consensus locomds in.h5ad out.h5ad --keys X_pca X_tsne X_umap

  A report on what to trust in your map:
    sc-consensus report cells.h5ad report.html --groupby leiden

`sc-consensus TOOL --help` lists a tool's options."""
_CONVENTIONS = (
    "Put INPUT and OUTPUT before the options. The options are the arguments of the Python function "
    "of the same name, so n_jobs in a help text or a message means --n-jobs. Separate several values "
    "by spaces, and write none, true and false for None, True and False. A view is an input "
    "embedding or representation of the cells, such as X_pca or X_umap."
)

_INPUT_HELP = "An .h5ad, .h5mu or .zarr file, or Cell Ranger's .h5 file or matrix folder."
_KEY_SYNTAX = (
    "A key is an entry of obsm (X_umap, rna:X_pca) or the name of a modality. To choose columns "
    "(counted from 0, without the last) and a metric, write 'atac:X_lsi[1:30]@cosine'."
)
# These replace descriptions in the docstrings that only make sense in Python.
_SHARED_HELP = {
    "rng": "The random seed. The same seed gives the same result with any number of threads.",
    "n_jobs": "The number of threads. By default, all available cores are used.",
}
_KEYS_HELP = (
    f"The views to use. {_KEY_SYNTAX} By default, the tool chooses them and prints its choice."
)
_PROJECT_HELP = {
    "reference": "The file of the reference atlas, with the map in which to place the input's cells.",
    "keys": "Views that have another name in the input than in the reference atlas, each written as "
    "REFERENCE_KEY=QUERY_KEY.",
    "key_added": "The name under which to store the result. By default, that of the reference's map.",
}


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse unknown arguments here, so that the error points to the tool's own help."""
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        """Exit with one line, and without the usage."""
        if "required: INPUT" in message or "required: OUTPUT" in message:
            message += "; put the two files before the options"
        self.exit(2, f"sc-consensus: error: {message} (see `{self.prog} --help`)\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    whole = _Parser(
        prog="sc-consensus",
        usage="%(prog)s TOOL INPUT OUTPUT [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    whole.add_argument("--version", action="version", version=__version__)
    whole.set_defaults(figure=None)
    commands = whole.add_subparsers(
        dest="tool", required=True, metavar="TOOL", title="tools", prog=whole.prog
    )
    for name, tool in TOOLS.items():
        summary = _flags.summary(tool.function)
        command = commands.add_parser(
            name,
            help=_flags.escaped(summary),
            description=summary,
            epilog=_CONVENTIONS,
            allow_abbrev=False,
        )
        _add_arguments(command, name, tool)
    return whole


def _add_arguments(command: argparse.ArgumentParser, name: str, tool: Tool) -> None:
    command.add_argument("input", type=Path, metavar="INPUT", help=_INPUT_HELP)
    command.add_argument("output", type=Path, metavar="OUTPUT", help=tool.output.help)
    special = _SHARED_HELP | (_PROJECT_HELP if name == "project" else {"keys": _KEYS_HELP})
    required = _flags.add_flags(command, tool.function, special)
    command.usage = " ".join(["%(prog)s INPUT OUTPUT", *required, "[options]"])
    if tool.draw:
        _add_figure_flags(command, tool)
    command.add_argument(
        "--traceback", action="store_true", help="On an error, print Python's full traceback."
    )


def _add_figure_flags(command: argparse.ArgumentParser, tool: Tool) -> None:
    group = command.add_argument_group("figure")
    text = "Also draw the result, and save it as .png, .pdf, .svg or .jpg."
    group.add_argument("--figure", type=Path, metavar="FILE", help=text)
    group.add_argument("--color", metavar="NAME", help=tool.color)
    # A tool's own `gene_symbols` serves its figure too.
    if "gene_symbols" not in inspect.signature(tool.function).parameters:
        text = "The column of var in which to look up the gene given as --color."
        group.add_argument("--gene-symbols", metavar="COLUMN", help=text)
