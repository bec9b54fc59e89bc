"""The views that we choose when the user names none."""

from ..core.base.views import MAP_WIDTH
from . import roles
from .containers import Data, check_container, holders, is_mudata, modalities
from .slots import is_our_map
from .user_graphs import NARROW_X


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
    """Return the maps of the object and of its modalities, if any, and on request our own."""
    keys = [key for key, verdict in verdicts(data).items() if verdict.role == "map"]
    ours = _our_maps(data) if with_results else []
    return keys + [key for key in ours if data.obsm[key].shape[1] <= MAP_WIDTH]


def unreduced(data: Data) -> dict[str, str]:
    """Return the modalities that have no main representation, each with the reason."""
    return {
        name: "no matrix" if _lacks_matrix(holder) else "no reduction such as X_pca"
        for name, holder in holders(data).items()
        if not is_mudata(holder) and len(roles.main_entries(holder)) != 1
    }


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
        f"{NARROW_X} columns. Run `sc.pp.pca` on it, or name one of its entries: "
        f"{', '.join(entries if is_mudata(holder) else [*entries, 'X'])}."
    )


def _our_maps(data: Data) -> list[str]:
    return [key for key in data.obsm if is_our_map(data, key)]


def verdicts(data: Data) -> dict[str, roles.Verdict]:
    """Judge the entries of the object and of its modalities. A corrected PCA gives way."""
    check_container(data)
    found: dict[str, roles.Verdict] = {}
    for prefix, holder in [("", data), *((f"{name}:", h) for name, h in holders(data).items())]:
        own = roles.verdicts(holder)
        if plain := roles.superseded(holder):
            own[plain] = roles.Verdict(None, f"superseded by {roles.chosen_entry(holder)}")
        found |= {prefix + key: verdict for key, verdict in own.items()}
    return found
