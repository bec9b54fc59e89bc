"""The views that we choose when the user names none."""

from ..._checks import ViewsError
from ...core.base.views import MAP_WIDTH
from ..base.assays import ATAC, PROTEIN, holds_only_tags, kinds_in
from ..base.containers import Data, check_container, holders, is_mudata, modalities
from ..base.matrices import holds_counts
from ..base.slots import is_our_map
from . import roles
from .user_graphs import NARROW_X

UNREDUCED, TAGGED = "no reduction such as X_pca", "hashtags or guides"
_FEW_ROWS = 20  # that tell counts from other values


def default_keys(data: Data, *, with_tags: bool = False) -> list[str]:
    """Return each modality's main representation, or an AnnData's embeddings.

    A modality of hashtags or guides is skipped, unless it is wanted `with_tags`.
    """
    check_container(data)
    if not is_mudata(data):
        return embedding_keys(data)
    keys = _of_modalities(data, required=True, with_tags=with_tags) if data.axis != 1 else []
    return keys or main_keys(data, with_tags=with_tags)


def main_keys(data: Data, *, required: bool = True, with_tags: bool = False) -> list[str]:
    """Return the main representation of the object, or of each modality.

    Having none is an error if one is `required`.
    """
    check_container(data)
    if not is_mudata(data):
        keys = roles.main_entries(data)
    elif joint := roles.chosen_entry(data):
        keys = [joint]
    elif data.axis == 1:  # its modalities are different cells
        keys = roles.main_entries(data) or _of_modalities(
            data, required=required, with_tags=with_tags
        )
    else:
        keys = _of_modalities(data, required=required, with_tags=with_tags) or roles.main_entries(
            data
        )
    if required and not keys:
        raise _no_main(data, None)
    return keys


def main_entry(modality: Data, name: str) -> str:
    """Return the entry that a modality's name stands for, where only one can."""
    entries = roles.sole_entries(modality)
    if len(entries) > 1 and len(own := roles.own_entries(modality)) == 1:
        return own[0]
    if not entries:
        raise _no_main(modality, name)
    return entries[0]


def embedding_keys(data: Data, *, with_results: bool = False, with_tags: bool = False) -> list[str]:
    """Return the embeddings of the object and of its modalities, and on request our own maps."""
    found = verdicts(data, with_tags=with_tags)
    keys = [key for key, verdict in found.items() if verdict.role]
    keys += _our_maps(data) if with_results else []
    if not keys:
        reasons = ", ".join(f"{key} ({verdict.reason})" for key, verdict in found.items())
        step = _step_from_counts(data, None) or "Run `sc.pp.pca` and `sct.pp.candidates`"
        raise ViewsError(
            f"`.obsm` holds no embedding{reasons and f'; left out {reasons}'}. {step}, or name "
            "the entries to use in `keys`."
        )
    return keys


def map_keys(data: Data, *, with_results: bool = False, with_tags: bool = False) -> list[str]:
    """Return the maps to make another of; or `with_results`, all that can be shown, ours too."""
    found = verdicts(data, every=with_results, with_tags=with_tags)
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
    found = {}
    for name, holder in holders(data).items():
        if is_mudata(holder):
            continue
        if holds_only_tags(holder, name):
            found[name] = TAGGED
        elif not roles.sole_entries(holder):
            found[name] = "no matrix" if _lacks_matrix(holder) else UNREDUCED
    return found


def _of_modalities(data: Data, *, required: bool, with_tags: bool) -> list[str]:
    keys = []
    for name, holder in holders(data).items():
        if is_mudata(holder) or (holds_only_tags(holder, name) and not with_tags):
            continue
        if entries := roles.sole_entries(holder):
            keys += [f"{name}:{entry}" for entry in entries]
        elif required and (roles.main_entries(holder) or not _lacks_matrix(holder)):
            raise _no_main(holder, name)
    return keys


def _lacks_matrix(holder: Data) -> bool:
    return not holder.n_vars or (not holder.isbacked and holder.X is None)


def _no_main(holder: Data, modality: str | None) -> ViewsError:
    entries = [*(key for key in holder.obsm if key not in modalities(holder)), *modalities(holder)]
    owner = "The object" if modality is None else f"Modality {modality!r}"
    step = _step_from_counts(holder, modality) or "Run `sc.pp.pca` on it"
    return ViewsError(
        f"{owner} has no X_pca, X_lsi or other reduced representation that is clearly its main "
        f"one, and no `.X` small enough to use directly (at most {NARROW_X} columns). {step}, or "
        f"name one of its entries: {', '.join(entries if is_mudata(holder) else [*entries, 'X'])}."
    )


def _step_from_counts(holder: Data, modality: str | None) -> str:
    """Return the call that makes views of raw counts or peaks, if that is what the object holds."""
    if is_mudata(holder):
        return next(filter(None, (_step_from_counts(h, m) for m, h in holders(holder).items())), "")
    if _lacks_matrix(holder):
        return ""
    kinds = kinds_in(holder, modality)
    if ATAC.name not in kinds and not holds_counts(holder.X[:_FEW_ROWS]):
        return ""
    if modality is None and not kinds & {ATAC.name, PROTEIN.name}:
        return "Run `sct.pp.representations(adata)` on its counts"
    name = "adata" if modality is None else "mdata"
    return f"Run `sct.pp.representations({name}, assays='all')` on its counts"


def _our_maps(data: Data) -> list[str]:
    return [key for key in data.obsm if is_our_map(data, key)]


def verdicts(
    data: Data, *, every: bool = False, with_tags: bool = False
) -> dict[str, roles.Verdict]:
    """Return the role of each entry of the object and of its modalities.

    Unless `every` is set, an entry that the main representation supersedes has no role.
    """
    check_container(data)
    found: dict[str, roles.Verdict] = {}
    for prefix, holder in [("", data), *((f"{name}:", h) for name, h in holders(data).items())]:
        own = roles.verdicts(holder)
        if own and prefix and not (every or with_tags) and holds_only_tags(holder, prefix[:-1]):
            own = dict.fromkeys(own, roles.Verdict(None, TAGGED))
        elif not every:
            own |= {key: roles.Verdict(None, why) for key, why in roles.superseded(holder).items()}
        found |= {prefix + key: verdict for key, verdict in own.items()}
    return found
