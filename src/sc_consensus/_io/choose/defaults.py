"""The views that we choose when the user names none."""

from ...core.base.views import MAP_WIDTH
from ..base.containers import Data, check_container, holders, is_mudata, modalities
from ..base.slots import is_our_map
from . import roles
from .user_graphs import NARROW_X

UNREDUCED = "no reduction such as X_pca"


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
    """Return the entry that a modality's name stands for, where only one can."""
    entries = roles.sole_entries(modality)
    if len(entries) > 1 and len(own := roles.own_entries(modality)) == 1:
        return own[0]
    if not entries:
        raise _no_main(modality, f"Modality {name!r}")
    return entries[0]


def embedding_keys(data: Data, *, with_results: bool = False) -> list[str]:
    """Return the embeddings of the object and of its modalities, and on request our own maps."""
    found = verdicts(data)
    keys = [key for key, verdict in found.items() if verdict.role]
    keys += _our_maps(data) if with_results else []
    if not keys:
        reasons = ", ".join(f"{key} ({verdict.reason})" for key, verdict in found.items())
        raise ValueError(
            f"`.obsm` holds no embedding{reasons and f'; left out {reasons}'}. Run `sc.pp.pca` and "
            "`sct.pp.candidates`, or pass `keys`."
        )
    return keys


def map_keys(data: Data, *, with_results: bool = False) -> list[str]:
    """Return the maps to make another of; or `with_results`, all that can be shown, ours too."""
    found = verdicts(data, every=with_results)
    keys = [key for key, verdict in found.items() if verdict.role == "map"]
    ours = _our_maps(data) if with_results else []
    return keys + [key for key in ours if data.obsm[key].shape[1] <= MAP_WIDTH]


def representation_keys(data: Data) -> list[str]:
    """Return every representation, even one that the main one supersedes."""
    return [
        k for k, verdict in verdicts(data, every=True).items() if verdict.role == "representation"
    ]


def unreduced(data: Data) -> dict[str, str]:
    """Return the modalities that have no main representation, each with the reason."""
    return {
        name: "no matrix" if _lacks_matrix(holder) else UNREDUCED
        for name, holder in holders(data).items()
        if not is_mudata(holder) and not roles.sole_entries(holder)
    }


def _of_modalities(data: Data, *, required: bool) -> list[str]:
    keys = []
    for name, holder in holders(data).items():
        if is_mudata(holder):
            continue
        if entries := roles.sole_entries(holder):
            keys += [f"{name}:{entry}" for entry in entries]
        elif required and (roles.main_entries(holder) or not _lacks_matrix(holder)):
            raise _no_main(holder, f"Modality {name!r}")
    return keys


def _lacks_matrix(holder: Data) -> bool:
    return not holder.n_vars or (not holder.isbacked and holder.X is None)


def _no_main(holder: Data, owner: str) -> ValueError:
    entries = [*(key for key in holder.obsm if key not in modalities(holder)), *modalities(holder)]
    return ValueError(
        f"{owner} has no X_pca, X_lsi or other main representation, and no `.X` of at most "
        f"{NARROW_X} columns. Run `sc.pp.pca` on it, or name one of its entries: "
        f"{', '.join(entries if is_mudata(holder) else [*entries, 'X'])}."
    )


def _our_maps(data: Data) -> list[str]:
    return [key for key in data.obsm if is_our_map(data, key)]


def verdicts(data: Data, *, every: bool = False) -> dict[str, roles.Verdict]:
    """Judge the entries of the object and of its modalities. Unless `every` counts, some give way."""
    check_container(data)
    found: dict[str, roles.Verdict] = {}
    for prefix, holder in [("", data), *((f"{name}:", h) for name, h in holders(data).items())]:
        own = roles.verdicts(holder)
        if not every:
            own |= {key: roles.Verdict(None, why) for key, why in roles.superseded(holder).items()}
        found |= {prefix + key: verdict for key, verdict in own.items()}
    return found
