"""One run of the command: check the paths, compute, draft, check the drafts, and then replace."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import anndata

from .._feedback import warn
from .._io import Data
from .._io.store.atomic import atomic, place
from . import _figures, _flags, _paths
from ._concurrent import guarded
from ._consolidated import enclosing_groups, listings_of, relisted
from ._document import Document, restore_links, write_anew
from ._outline import check_draft, outline
from ._stores import read_file
from ._tables import save_table
from ._tools import NEW_OBJECT, OBJECT, PAGE, TOOLS, ToolRun


def run(options: argparse.Namespace) -> None:
    """Do what the parsed `options` ask."""
    _check_paths(options)
    if TOOLS[options.tool].draw and options.color and not options.figure:
        warn("--color only affects the figure, and none is drawn. Add --figure FILE to draw one.")
    with ExitStack() as drafts:  # nothing is replaced until everything is written and checked
        figure = drafts.enter_context(atomic(options.figure)) if options.figure else None
        if TOOLS[options.tool].output is OBJECT:
            draft = drafts.enter_context(_object_draft(options.input, options.output))
            expected = _save_object(options, draft, figure)
            gc.collect()  # so that the object and its draft are not in memory together
            check_draft(draft, expected)
        elif TOOLS[options.tool].output is NEW_OBJECT:
            draft = drafts.enter_context(_object_draft(options.input, options.output))
            with _closing(read_file(options.input, backed=True)) as data:
                result = _compute(options, data, figure)
            with anndata.settings.override(allow_write_nullable_strings=True):
                write_anew(result, draft, as_zarr=options.output.suffix.lower() == ".zarr")
            check_draft(draft, outline(result))
        else:
            with _closing(read_file(options.input, backed=True)) as data:
                result = _compute(options, data, figure)
            if TOOLS[options.tool].output is not PAGE:  # which its tool has written
                save_table(result, drafts.enter_context(atomic(options.output)))


def _check_paths(options: argparse.Namespace) -> None:
    output = TOOLS[options.tool].output
    reference = Path(options.reference) if options.tool == "project" else None
    read = {"input": options.input, "reference": reference}
    if output is OBJECT:
        _paths.check_object_path(options.output, options.input, reference)
    elif output is NEW_OBJECT:
        has_assays = not _flags.is_none(vars(options).get("assays", ["none"]), ())
        _paths.check_new_object_path(options.output, options.input, keeps_modalities=has_assays)
    else:
        _paths.check_file_path(options.output, output.suffixes, read)
    if options.figure:
        _paths.check_file_path(options.figure, _figures.SUFFIXES, read | {"output": options.output})


def _save_object(options: argparse.Namespace, draft: Path, figure: Path | None) -> set[str]:
    """Run the tool, save the object with its result, and return what the draft should hold."""
    document = Document(options.input, options.output)
    with _closing(document.data) as data:
        _compute(options, data, figure)
        expected = outline(data)
        document.save(draft)
    return expected


def _compute(options: argparse.Namespace, data: Data, figure: Path | None) -> Any:
    """Return the tool's result, after drawing it if that was asked for."""
    tool, given = TOOLS[options.tool], vars(options)
    reference = read_file(Path(options.reference)) if options.tool == "project" else data
    names = {*reference.obs.columns, *data.obsm, *(getattr(data, "layers", None) or ())}
    arguments = _flags.arguments(tool.function, given, names)
    if options.tool == "project":
        pairs = given["keys"] if "keys" in arguments else []
        arguments |= {"reference": reference, "keys": _flags.renamed_keys(pairs)}
    if tool.output is PAGE:
        arguments["path"] = options.output
    result = tool.function(data, **arguments)
    if figure and tool.draw:
        colors = {name: given[name] for name in ("color", "gene_symbols") if given.get(name)}
        colors = {name: text for name, text in colors.items() if not _flags.is_none([text], names)}
        _figures.save_figure(
            partial(tool.draw, ToolRun(options.tool, data, arguments, result, colors)), figure
        )
    return result


@contextmanager
def _object_draft(source: Path, target: Path) -> Iterator[Path]:
    """Yield a draft of `target`, which the stores around it will list once it is in place."""
    is_member = target.is_dir() or target.suffix.lower() in ("", ".zarr")
    groups = enclosing_groups(target) if is_member else []
    with ExitStack() as drafts:
        claim = drafts.enter_context(guarded(source, target))
        listings = {
            listing: drafts.enter_context(atomic(listing))
            for group in groups
            for listing in listings_of(group)
        }
        yield (draft := drafts.enter_context(atomic(target, folder=True)))
        claim()
        for listing, new in listings.items():
            new.write_text(relisted(listing, place(target), draft))
        restore_links(source, target, draft)


@contextmanager
def _closing(data: Data) -> Iterator[Data]:
    try:
        yield data
    finally:
        if data.isbacked:
            data.file.close()
