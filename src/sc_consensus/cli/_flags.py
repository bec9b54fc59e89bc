"""Command-line flags, made from the tools' own signatures and docstrings."""

import argparse
import inspect
import re
from collections.abc import Callable, Container
from contextlib import suppress
from typing import Any

from .._io import View

_NOT_FLAGS = ("data", "adata", "query", "path", "copy")
_VIEW_FLAGS = ("keys", "use_rep")
_TEXT_FLAGS = (
    *("key", "key_added", "basis", "init", "toward", "reference", "methods"),
    *("labels", "groupby", "color", "batch", "title", "layer", "gene_symbols"),
    *("held_out", "mask_var", "assays"),
)
_LIST_FLAGS = (*_VIEW_FLAGS, "methods", "weights", "percentile", "tau", "color")
_REPEAT = " For a list, repeat the flag; a dict's entries are written NAME=VALUE."
_WORDS = {"none": None, "true": True, "false": False}
_COLUMNS = re.compile(r"(?P<key>.+)\[(?P<start>\d*):(?P<stop>\d*)\]")


def summary(tool: Callable[..., Any]) -> str:
    """Return the first line of a tool's docstring."""
    return _plain((tool.__doc__ or "").partition("\n")[0])


def add_flags(
    parser: argparse.ArgumentParser, tool: Callable[..., Any], special: dict[str, str]
) -> None:
    """Add a flag for each argument of `tool`, with the `special` help texts in place of its own."""
    described = _descriptions(tool) | special
    for name, parameter in inspect.signature(tool).parameters.items():
        if name in _NOT_FLAGS:
            continue
        required = parameter.default is parameter.empty
        default = (
            "" if required or parameter.default is None else f" (default: {parameter.default})"
        )
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            nargs="+" if name in _LIST_FLAGS else None,
            action="append" if _is_repeatable(name, parameter) else "store",
            required=required,
            default=argparse.SUPPRESS,
            metavar="KEY" if name in _VIEW_FLAGS else "VALUE",
            help=described.get(name, "") + default + _REPEAT * _is_repeatable(name, parameter),
        )


def arguments(
    tool: Callable[..., Any], given: dict[str, Any], names: Container[str]
) -> dict[str, Any]:
    """Turn the flags that were given into the tool's arguments, for an object with these `names`."""
    found: dict[str, Any] = {}
    for name, parameter in inspect.signature(tool).parameters.items():
        if name not in given:
            continue
        read = _view if name in _VIEW_FLAGS else str if name in _TEXT_FLAGS else _value
        is_list = name in _LIST_FLAGS or _is_repeatable(name, parameter)
        texts = given[name] if is_list else [given[name]]
        if name == "assays" and all("=" in text for text in texts):
            found[name] = dict(text.rsplit("=", 1) for text in texts)
            continue
        if parameter.default is not None or name == "key_added" or not is_none(texts, names):
            found[name] = read(texts[0]) if len(texts) == 1 else [read(text) for text in texts]
    return found


def _is_repeatable(name: str, parameter: inspect.Parameter) -> bool:
    """Return whether a flag is given once for each value, so that it can stand before the files."""
    return name == "assays" or (name == "batch" and "Sequence" in str(parameter.annotation))


def is_none(texts: list[str], names: Container[str]) -> bool:
    """Return whether a flag says None, and not the name of something that is called so."""
    return len(texts) == 1 and texts[0].lower() == "none" and texts[0] not in names


def _value(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _view(text: str) -> View:
    """Read `KEY[start:stop]@metric`. What follows `@` is part of the key unless it is a metric."""
    rest, _, metric = text.rpartition("@")
    if rest:
        with suppress(ValueError):
            return _columns(rest, metric)
    return _columns(text, "euclidean")


def _columns(text: str, metric: Any) -> View:
    if not (parts := _COLUMNS.fullmatch(text)):
        return View(text, metric=metric)
    dims = slice(int(parts["start"] or 0), int(parts["stop"]) if parts["stop"] else None)
    return View(parts["key"], dims=dims, metric=metric)


def _descriptions(tool: Callable[..., Any]) -> dict[str, str]:
    section = (tool.__doc__ or "").partition("----------\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section, flags=re.MULTILINE)
    return {name: _plain(text) for names, text in entries for name in names.split(", ")}


def _plain(text: str) -> str:
    text = re.sub(r":\w+:`~?(?:[\w.]+\.)?(\w+)`", r"\1", " ".join(text.split()))
    return text.replace("`", "").replace("%", "%%")
