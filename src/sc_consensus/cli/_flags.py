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
    *("held_out", "mask_var", "assays", "condition", "covariates", "by"),
)
_LIST_FLAGS = (*_VIEW_FLAGS, "methods", "weights", "percentile", "tau", "color")
_REPEAT = {
    "assays": "Repeat the flag for several assays. To say what a modality holds, write MODALITY=ASSAY.",
    "batch": "Repeat the flag for several columns.",
    "covariates": "Repeat the flag for several columns.",
}
_PLACEHOLDERS = {
    **dict.fromkeys((*_VIEW_FLAGS, "basis"), "KEY"),
    **dict.fromkeys(("labels", "groupby", "batch", "gene_symbols", "mask_var"), "COLUMN"),
    **dict.fromkeys(("condition", "covariates"), "COLUMN"),
    **dict.fromkeys(("key", "key_added", "layer", "color"), "NAME"),
}
_WORDS = {"none": None, "true": True, "false": False}
_COLUMNS = re.compile(r"(?P<key>.+)\[(?P<start>\d*):(?P<stop>\d*)\]")


def summary(tool: Callable[..., Any]) -> str:
    """Return the first line of a tool's docstring."""
    return _plain((tool.__doc__ or "").partition("\n")[0])


def add_flags(
    parser: argparse.ArgumentParser, tool: Callable[..., Any], special: dict[str, str]
) -> list[str]:
    """Add a flag for each argument of `tool`, and return the usage of those that are required.

    A flag's help is its text in `special`, or else the first paragraph on it in the docstring.
    """
    described, usage = _descriptions(tool) | special, []
    for name, parameter in inspect.signature(tool).parameters.items():
        if name in _NOT_FLAGS:
            continue
        required = parameter.default is parameter.empty
        flag, placeholder = f"--{name.replace('_', '-')}", _PLACEHOLDERS.get(name, "VALUE")
        sentences = [described.get(name, "")]
        if _is_repeatable(name, parameter):
            sentences.append(_REPEAT[name])
        if required:
            sentences.append("(required)")
            usage.append(f"{flag} {placeholder}")
        elif parameter.default is not None:
            sentences.append(f"(default: {_as_typed(parameter.default)})")
        parser.add_argument(
            flag,
            nargs="+" if name in _LIST_FLAGS else None,
            action="append" if _is_repeatable(name, parameter) else "store",
            required=required,
            default=argparse.SUPPRESS,
            metavar=placeholder,
            help=escaped(" ".join(sentences)),
        )
    return usage


def escaped(text: str) -> str:
    """Protect a line of help from argparse, which takes `%` for a format."""
    return text.replace("%", "%%")


def _as_typed(value: Any) -> str:
    """Write a default value as it would be given on the command line."""
    if isinstance(value, list | tuple):
        return " ".join(map(_as_typed, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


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
        if name == "assays" and any("=" in text for text in texts):
            _check_pairs("--assays", texts, "MODALITY=ASSAY")
            found[name] = dict(text.rsplit("=", 1) for text in texts)
            continue
        if parameter.default is not None or name == "key_added" or not is_none(texts, names):
            found[name] = read(texts[0]) if len(texts) == 1 else [read(text) for text in texts]
    return found


def renamed_keys(texts: list[str]) -> dict[str, str]:
    """Read the `--keys` of `project`."""
    _check_pairs("--keys", texts, "REFERENCE_KEY=QUERY_KEY")
    return dict(text.partition("=")[::2] for text in texts)


def _check_pairs(flag: str, texts: list[str], form: str) -> None:
    for text in texts:
        if "=" not in text:
            raise ValueError(f"Write each value of {flag} as {form}, which {text!r} is not.")


def _is_repeatable(name: str, parameter: inspect.Parameter) -> bool:
    """Return whether a flag is given once for each value, so that it can stand before the files."""
    return name in _REPEAT and (name != "batch" or "Sequence" in str(parameter.annotation))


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
    """Return the first paragraph on each parameter in a tool's docstring."""
    rest = (tool.__doc__ or "").partition("Parameters\n----------\n")[2]
    section = re.split(r"^\S.*\n---+$", rest, flags=re.MULTILINE)[0]
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section, flags=re.MULTILINE)
    return {name: _plain(text) for names, text in entries for name in names.split(", ")}


def _plain(text: str) -> str:
    """Turn reStructuredText into plain text on one line."""
    text = " ".join(text.split())
    text = re.sub(r":\w+:`([^`]+?) <[^`]+>`", r"\1", text)  # a link with a text of its own
    text = text.replace(":ref:`default-views`", '"Which views are used by default" in the manual')
    text = re.sub(r":(?:ref|doc):`[^`]+`", "the manual", text)
    text = re.sub(r":\w+:`~?(?:[\w.]+\.)?(\w+)`", r"\1", text)
    return re.sub(r"\*\*(.+?)\*\*", r"\1", text).replace("`", "")
