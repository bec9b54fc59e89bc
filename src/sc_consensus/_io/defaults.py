"""The views that we choose when the user names none, and the line that says so."""

from collections import defaultdict
from collections.abc import Sequence

from .._feedback import say
from ..core.base.views import MAP_WIDTH
from . import roles
from .containers import Data, check_container, holders, is_mudata, modalities
from .slots import is_our_map, is_our_matrix

_MOST_NAMES = 6  # for one reason, so that the line stays a line


def default_keys(data: Data) -> list[str]:
    """Return each modality's main representation, or an AnnData's embeddings."""
    check_container(data)
    if not is_mudata(data):
        return embedding_keys(data)
    return (_of_modalities(data, required=True) if data.axis != 1 else []) or main_keys(data)


def main_keys(data: Data, *, required: bool = True) -> list[str]:
    """Return the main representation of the object, or of each modality.

    Having none is an error if one is `required`.
    """
    check_container(data)
    if not is_mudata(data):
        keys = roles.main_entries(data)
    elif joint := roles.chosen_entry(data):
        keys = [joint]
    elif data.axis == 1:  # its modalities are different cells
        keys = roles.main_entries(data) or _of_modalities(data, required=required)
    else:
        keys = _of_modalities(data, required=required) or roles.main_entries(data)
    if required and not keys:
        raise _no_main(data, "The object")
    return keys


def main_entry(modality: Data, name: str) -> str:
    """Return the entry that a modality's name stands for."""
    entries = roles.main_entries(modality)
    if len(entries) != 1:
        raise _no_main(modality, f"Modality {name!r}")
    return entries[0]


def embedding_keys(data: Data, *, with_results: bool = False) -> list[str]:
    """Return the embeddings of the object and of its modalities, and on request our own maps."""
    found = _verdicts(data)
    keys = [key for key, verdict in found.items() if verdict.role]
    keys += _our_maps(data) if with_results else []
    if not keys:
        raise ValueError(
            f"`.obsm` holds no embedding{_left_out(data, [])}. Run `sc.pp.pca` and "
            "`sct.pp.candidates`, or pass `keys`."
        )
    return keys


def map_keys(data: Data, *, with_results: bool = False) -> list[str]:
    """Return the maps of the object and of its modalities, if any, and on request our own."""
    keys = [key for key, verdict in _verdicts(data).items() if verdict.role == "map"]
    ours = _our_maps(data) if with_results else []
    return keys + [key for key in ours if data.obsm[key].shape[1] <= MAP_WIDTH]


def announced(data: Data, keys: Sequence[str], *, against: Sequence[str] = ()) -> list[str]:
    """Say in one line that we chose `keys`, perhaps to judge `against` others, and return them."""
    keys = list(dict.fromkeys(keys))
    reference = f" against {' + '.join(against)}" if against else ""
    noun = "views" if len(keys) > 1 else "view"
    say(f"using the {noun} {', '.join(keys)}{reference}{_left_out(data, [*keys, *against])}")
    return keys


def _of_modalities(data: Data, *, required: bool) -> list[str]:
    keys = []
    for name, holder in holders(data).items():
        if is_mudata(holder):
            continue
        entries = roles.main_entries(holder)
        if len(entries) == 1:
            keys.append(f"{name}:{entries[0]}")
        elif required and (entries or not _lacks_matrix(holder)):
            raise _no_main(holder, f"Modality {name!r}")
    return keys


def _lacks_matrix(holder: Data) -> bool:
    return not holder.n_vars or (not holder.isbacked and holder.X is None)


def _no_main(holder: Data, owner: str) -> ValueError:
    entries = [*(key for key in holder.obsm if key not in modalities(holder)), *modalities(holder)]
    return ValueError(
        f"{owner} has no X_pca, X_lsi or other main representation, and no `.X` of at most "
        f"{roles.NARROW_X} columns. Run `sc.pp.pca` on it, or name one of its entries: "
        f"{', '.join(entries if is_mudata(holder) else [*entries, 'X'])}."
    )


def _our_maps(data: Data) -> list[str]:
    return [key for key in data.obsm if is_our_map(data, key)]


def _verdicts(data: Data) -> dict[str, roles.Verdict]:
    """Judge the entries of the object and of its modalities. A corrected PCA gives way."""
    check_container(data)
    found: dict[str, roles.Verdict] = {}
    for prefix, holder in [("", data), *((f"{name}:", h) for name, h in holders(data).items())]:
        own = roles.verdicts(holder)
        if plain := roles.superseded(holder):
            own[plain] = roles.Verdict(None, f"superseded by {roles.chosen_entry(holder)}")
        found |= {prefix + key: verdict for key, verdict in own.items()}
    return found


def _left_out(data: Data, taken: Sequence[str]) -> str:
    groups = defaultdict(list)
    for key, verdict in _verdicts(data).items():
        is_diagnostic = is_our_matrix(data, key) and not is_our_map(data, key)
        if key not in taken and not is_diagnostic:
            groups[verdict.reason or f"{verdict.role}, not needed"].append(key)
    for name, holder in holders(data).items():
        if not is_mudata(holder) and _lacks_matrix(holder) and not roles.main_entries(holder):
            groups["no matrix"].append(name)
    parts = [f"{_some(keys)} ({reason})" for reason, keys in groups.items()]
    return f"; left out {', '.join(parts)}" if parts else ""


def _some(keys: list[str]) -> str:
    rest = len(keys) - _MOST_NAMES
    return ", ".join(keys[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
