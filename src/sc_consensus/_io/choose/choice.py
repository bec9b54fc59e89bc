"""From `keys`, or from None, to a list of views; and the line that says what we chose."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ... import _checks
from ..._feedback import say, warn
from ...core.base.nndescent import metric_names
from ..base.assays import PROTEIN, kinds_in
from ..base.containers import Data, check_container, holder_of, holders
from ..base.matrices import holds_counts, loaded_record
from ..base.slots import is_our_map, is_our_matrix
from .defaults import UNREDUCED, default_keys, unreduced, verdicts
from .keys import OWN_METRICS, Key, Keys, Source, View, resolve_one
from .roles import UNRELATED, main_entries, names_a_correction, our_entries
from .user_graphs import UserGraph, user_graphs

_MOST_NAMES = 6  # for one reason, so that the line stays a line


def resolve(data: Data, keys: Keys, *, graphs: bool = False) -> list[Source]:
    """Find the matrix of every key, and give each a name of its own."""
    sources = [resolve_one(data, key) for key in listed(data, keys, graphs=graphs)]
    for (key, *_), count in Counter((s.key, s.metric, *s.columns) for s in sources).items():
        if count > 1:
            raise _checks.ViewsError(
                f"{key!r} is given twice. List it once, and use `weights` if it should count more."
            )
    uses = Counter(source.key for source in sources)
    return [
        replace(source, name=f"{source.key} ({place})") if uses[source.key] > 1 else source
        for place, source in enumerate(sources, start=1)
    ]


def listed(data: Data, keys: Keys, *, graphs: bool = False) -> list[Key]:
    """Return the keys as a list, by default those that we choose for a tool that may take `graphs`."""
    check_container(data)
    if keys is None:
        return announced(data, as_recorded(data, default_keys(data), graphs=graphs))
    given = [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)
    if not given:
        raise _checks.ViewsError(
            "`keys` is empty. Name at least one embedding, such as 'X_pca', or pass None for the "
            "default."
        )
    return [own for key in given for own in _of_modality(data, key) or [key]]


def _of_modality(data: Data, key: Key) -> list[Key]:
    """Return our views that a modality's name stands for, if it has any."""
    holder = holders(data).get(key) if isinstance(key, str) else None
    return (
        []
        if holder is None or not our_entries(holder)
        else [f"{key}:{entry}" for entry in main_entries(holder)]
    )


def without(data: Data, keys: Keys, name: str) -> list[Key]:
    """Return the keys, except any that stands for the entry `name`."""
    return [key for key in listed(data, keys) if name_of(data, key) != name]


def name_of(data: Data, key: Key) -> str:
    """Return the full name of a key's entry."""
    return resolve_one(data, key, advise=False).key


def described(data: Data, keys: Iterable[Key]) -> list[str]:
    """Return each view's name, with its columns and metric unless they are the usual ones."""
    return [resolve_one(data, key, advise=False).description for key in keys]


def as_recorded(
    data: Data, keys: Sequence[str], *, graphs: bool = False, columns: bool = False
) -> list[Key]:
    """Give each view the metric, and on request the `columns`, of the user's graph of it."""
    recorded = {
        prefix + graph.entry: graph
        for prefix, holder in [("", data), *((f"{m}:", h) for m, h in holders(data).items())]
        for graph in reversed(user_graphs(holder))
    }
    return [
        view_of(data, key, recorded[key], graphs=graphs, columns=columns)
        if key in recorded
        else key
        for key in keys
    ]


def stored_views(record: Mapping[str, Any]) -> list[View]:
    """Return the views that a run read."""
    return [
        View(
            str(frame["key"]),
            dims=[int(c) for c in frame["columns"]] or None,
            metric=frame["metric"],
        )
        for frame in map(loaded_record, frames_of(record))
    ]


def frames_of(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return what a run recorded of each view, in order."""
    return [record["frames"][str(place)] for place in range(len(record["views"]))]


def view_of(data: Data, key: str, graph: UserGraph, *, graphs: bool, columns: bool) -> Key:
    """Return an entry as `graph` read it. Only a tool that takes `graphs` can follow any metric."""
    metric, dims = graph.metric, graph.n_columns if columns else None
    if metric not in OWN_METRICS and not (graphs and metric in metric_names()):
        warn(
            f"The neighbour graph `uns[{graph.name!r}]` was made with the metric {metric!r}, which "
            f"cannot be followed here. Euclidean distance in {key!r} is used instead, so a cell's "
            "neighbours may differ from those in your graph. To accept this and silence the "
            "warning, name the embeddings yourself in `keys` or `use_rep`."
        )
        metric = "euclidean"
    if dims and dims >= len(resolve_one(data, key, advise=False).columns):
        dims = None
    return View(key, dims=dims, metric=metric) if dims or metric != "euclidean" else key


def announced(data: Data, keys: Sequence[Key], *, against: Sequence[Key] = ()) -> list[Key]:
    """Say in one line that we chose `keys`, perhaps to compare `against` others, and return them."""
    keys = list({name_of(data, key): key for key in keys}.values())
    reference = f", compared with {' + '.join(described(data, against))}" if against else ""
    left_out = _left_out(data, [*keys, *against])
    rest = ", ".join(f"{_some(names)} ({reason})" for reason, names in left_out.items())
    say(
        f"using the view{'s' * (len(keys) > 1)} {', '.join(described(data, keys))}{reference}"
        + (f"; left out {rest}" if rest else ""),
        is_surprising=not against and _may_be_missed(left_out),
    )
    for key in [*keys, *against]:
        _warn_of_raw_counts(data, resolve_one(data, key, advise=False))
    return keys


def _warn_of_raw_counts(data: Data, source: Source) -> None:
    """Warn if we chose a matrix of antibody counts, in which a few antibodies outweigh the rest."""
    holder = holder_of(data, source.modality)
    is_protein = source.entry == "X" and PROTEIN.name in kinds_in(holder, source.modality)
    if is_protein and holds_counts(source.matrix):
        warn(
            f"{source.key!r} holds raw antibody counts, so its few most abundant antibodies will "
            "decide the result. Normalise them with `sct.pp.representations(data, assays='all')`."
        )


def _left_out(data: Data, taken: Iterable[Key]) -> dict[str, list[str]]:
    """Return, by reason, the entries and the modalities that are not `taken`."""
    sources, groups = [resolve_one(data, key, advise=False) for key in taken], defaultdict(list)
    for key, verdict in verdicts(data).items():
        is_diagnostic = is_our_matrix(data, key) and not is_our_map(data, key)
        if key not in [source.key for source in sources] and not is_diagnostic:
            groups[verdict.reason or f"{verdict.role}, not needed"].append(key)
    for name, reason in unreduced(data).items():
        if not any(s.modality == name and s.role == "representation" for s in sources):
            groups[reason].append(name)
    return groups


def _may_be_missed(left_out: Mapping[str, list[str]]) -> bool:
    """Return whether a modality, an unrelated view or a second batch correction was left out."""
    unused = left_out.get("representation, not needed", [])
    return bool(left_out.keys() & {UNREDUCED, UNRELATED}) or any(map(names_a_correction, unused))


def _some(keys: list[str]) -> str:
    rest = len(keys) - _MOST_NAMES
    return ", ".join(keys[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
