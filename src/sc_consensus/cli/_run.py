"""One run of the command: check the paths, read, compute, draft, and only then replace."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from .._io.atomic import atomic
from . import _flags
from ._document import Document, check_writable, read_file
from ._tables import save_table
from ._tools import OBJECT, TABLE, TOOLS, Run


def run(options: argparse.Namespace) -> None:
    """Do what the parsed `options` ask."""
    tool, given, figure = TOOLS[options.tool], vars(options), getattr(options, "figure", None)
    arguments = _flags.arguments(tool.function, given)
    for path in filter(None, (options.output, figure)):
        check_writable(path)
    if figure and figure.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise ValueError(f"{figure} must end in .png, .pdf, .svg or .jpg.")
    if tool.output is TABLE and options.output.suffix.lower() not in TABLE.suffixes:
        raise ValueError(f"{options.output} must end in .csv or .tsv.")
    document = Document(options.input, options.output if tool.output is OBJECT else None)
    if options.tool == "project":
        arguments["reference"] = read_file(Path(options.reference))
        arguments["keys"] = dict(pair.partition("=")[::2] for pair in given.get("keys", []))

    result = tool.function(document.data, **arguments)
    with ExitStack() as drafts:  # nothing is replaced until everything is written
        draft = drafts.enter_context(atomic(options.output, folder=True))
        drafts.callback(document.close)
        if figure and tool.draw:
            import matplotlib

            matplotlib.use("agg")
            colors = {name: given[name] for name in ("color", "gene_symbols") if given[name]}
            drawn = tool.draw(Run(options.tool, document.data, arguments, result, colors))
            drawn.savefig(drafts.enter_context(atomic(figure)), dpi=150)
        if tool.output is TABLE:
            save_table(result, draft)
        else:
            document.save(draft)
