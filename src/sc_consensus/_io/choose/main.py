"""The main representation of an AnnData or of a modality, and the entries that it supersedes."""

from ...core.base.views import MAP_WIDTH
from ..base import words
from ..base.assays import ATAC, PROTEIN, RNA, assay_of_view
from ..base.words import plain_name, says
from ..describe.description import Description
from ..describe.origins import Origin
from ..describe.part import Part
from ..describe.roles import is_named_as_embedding
from ..describe.user_graphs import NARROW_X


class MisfitError(ValueError):
    """A release has no default views for a call. It is raised before any view is read."""


def main_entries(part: Part) -> list[str]:
    """Return `our_entries`, or else the `own_entries`; or both, if they are of different assays."""
    if _are_beside_genes(part):
        return [entry for entry in own_entries(part)[:1] if entry != "X"] + our_entries(part)
    return our_entries(part) or own_entries(part)


def sole_entries(part: Part) -> list[str]:
    """Return the `main_entries` if they are one description of the cells, and not alternatives."""
    found = main_entries(part)
    return found if len(found) == 1 or our_entries(part) else []


def our_entries(part: Part) -> list[str]:
    """Return the views of `pp.representations`, unless they are uncorrected and another is not."""
    found = _prepared(part)
    if found and not _are_beside_genes(part) and corrected_entry(part):
        found = [origin for origin in found if origin.is_corrected]
    return [entry for origin in found for entry in origin.views]


def own_entries(part: Part) -> list[str]:
    """Return the main representation, apart from ours; or, if none stands out, all that could be."""
    if main := chosen_entry(part) or _basis(part, words.BASES):
        return [main]
    if part.has_narrow_x:
        return ["X"]
    found = [
        entry
        for entry, verdict in part.verdicts.items()
        if verdict.role == "representation"
        if not says(entry, words.MAP_METHODS) and not assay_of_view(entry)
    ]
    return [entry for entry in found if is_named_as_embedding(entry)] or found


def chosen_entry(part: Part) -> str | None:
    """Return the representation behind the user's own neighbour graph, or else a corrected one."""
    return next(iter(part.graph_inputs), None) or corrected_entry(part)


def corrected_entry(part: Part) -> str | None:
    """Return a representation whose name says that its batches were corrected."""
    named = [entry for entry in part.entries if words.says_correction(entry)]
    corrected = (
        entry
        for word in words.CORRECTIONS
        for entry in sorted(named, key=lambda entry: (len(entry), entry))
        if says(entry, [word]) and not says(entry, words.MAP_METHODS)
        if not part.fault(entry) and part.obsm[entry].shape[1] > MAP_WIDTH
    )
    return next(corrected, None)


def basis_behind(part: Part, entry: str) -> str | None:
    """Return the plain reduction that a representation replaces: the one in its name, or the PCA."""
    named = [word for word in words.BASES if says(entry, [word])]
    return _basis(part, named or ["pca", *words.BASES])


def superseded(part: Part) -> dict[str, str]:
    """Return the entries that the main representation supersedes, each with the reason."""
    ours, main = our_entries(part), chosen_entry(part)
    passed_over = [entry for own in _prepared(part) for entry in own.views if entry not in ours]
    found = dict.fromkeys(passed_over, "not batch-corrected")
    if ours and not _are_beside_genes(part):
        plain = [entry for entry in part.entries if plain_name(entry) in words.BASES]
        if part.is_corrected(ours[0]):
            plain = [entry for entry in part.entries if _is_uncorrected(part, entry)]
        return dict.fromkeys(plain, "superseded by X_rep_*") | found
    if main is None or main == "X" or plain_name(main) in words.BASES:
        return found
    if says(main, words.MAP_METHODS):
        return found
    basis = basis_behind(part, main)
    return found | ({basis: f"superseded by {main}"} if basis else {})


def no_main(about: Description, part: Part) -> MisfitError:
    """Build the error for a part that has no main representation."""
    owner = "The object" if part.modality is None else f"Modality {part.modality!r}"
    step = step_from_counts(about, part) or "Run `sc.pp.pca` on it"
    others = part.inner_names if part.is_mudata else ["X"]
    return MisfitError(
        f"{owner} has no X_pca, X_lsi or other reduced representation that is clearly its main "
        f"one, and no `.X` small enough to use directly (at most {NARROW_X} columns). {step}, or "
        f"name one of its entries: {', '.join([*part.entries, *others])}."
    )


def step_from_counts(about: Description, within: Part) -> str:
    """Return the call that makes views of raw counts or peaks, if that is what a part holds."""
    for part in about.anndatas:
        if not (part.prefix.startswith(within.prefix) and part.has_matrix):
            continue
        if ATAC.name in part.kinds or part.has_counts_in_x:
            if part.modality is None and not part.kinds & {ATAC.name, PROTEIN.name}:
                return "Run `sct.pp.representations(adata)` on its counts"
            name = "adata" if part.modality is None else "mdata"
            return f"Run `sct.pp.representations({name}, assays='all')` on its counts"
    return ""


def _basis(part: Part, names: list[str]) -> str | None:
    """Return the first of some plain reductions, such as `pca`, that a part has."""
    found = (entry for name in names for entry in sorted(part.entries) if plain_name(entry) == name)
    return next((entry for entry in found if not part.fault(entry)), None)


def _prepared(part: Part) -> list[Origin]:
    return [origin for origin in part.origins.values() if origin.views]


def _are_beside_genes(part: Part) -> bool:
    """Return whether our views leave the object's genes to the user's own representation."""
    found = _prepared(part)
    return any(own.is_beside_genes for own in found) and all(own.assay is not RNA for own in found)


def _is_uncorrected(part: Part, entry: str) -> bool:
    """Return whether an entry is known to be uncorrected. A UMAP is, if all the graphs are."""
    if plain_name(entry) != "umap":
        return part.is_corrected(entry) is False
    are_plain = [plain_name(g.entry) in words.BASES and not g.is_bbknn for g in part.graphs]
    return bool(are_plain) and all(are_plain)
