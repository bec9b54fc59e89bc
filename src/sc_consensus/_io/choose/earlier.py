"""How each release chose its default views. The earlier rules are frozen: programs rely on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..base import words
from ..describe.description import Description
from ..describe.part import Part
from . import defaults
from .defaults import Rule
from .main import MisfitError
from .reference import common_views, own_reference, stand_ins
from .sources import Source, source_of, without


@dataclass(frozen=True)
class Release:
    """A release's answer to each of today's rules, and the reference that it took for a map.

    If it `knew_families`, one weight may stand for all normalisations of the same counts.
    """

    views: Callable[[Description, Rule], list[Source]]
    reference_for: Callable[[Description, Source], list[Source]]
    knew_families: bool = True


def _with_tags(about: Description) -> Description:
    return replace(about, skips_tags=False)


def _first_main(about: Description) -> list[Source]:
    """Take the plain LSI or PCA of the object, or of each modality."""
    found = []
    for part in _outer_modalities(about) or [about.root]:
        entries = [entry for entry in ("X_lsi", "X_pca") if entry in part.entries]
        if not (entries or part.has_narrow_x):
            raise MisfitError
        found.append(source_of(part, [*entries, "X"][0]))
    return found


def _first_embeddings(about: Description) -> list[Source]:
    """Take most of `obsm`."""
    likely: list[Source] = []
    others: list[Source] = []
    for part in [about.root, *_outer_modalities(about)]:
        for entry in part.entries:
            x = part.obsm[entry]
            dtypes = x.dtypes if hasattr(x, "columns") else [getattr(x, "dtype", None)]
            kinds = {getattr(dtype, "kind", "O") for dtype in dtypes}
            is_excluded = "spatial" in entry.lower() or part.is_our_result(entry)
            if kinds <= set("fiu") and len(x.shape) == 2 and x.shape[1] and not is_excluded:
                is_drawable = x.shape[1] in (2, 3) and kinds == {"f"} and hasattr(x, "dtype")
                is_named = entry.startswith("X_") or words.FIRST_EMBEDDINGS.search(entry)
                (likely if is_drawable or is_named else others).append(source_of(part, entry))
    return likely or others


def _first_inputs(about: Description) -> list[Source]:
    return _first_main(about) if about.root.is_mudata else _first_embeddings(about)


def _first_embeddings_and_ours(about: Description) -> list[Source]:
    return _first_embeddings(about) + defaults.our_maps(about)


def _outer_modalities(about: Description) -> list[Part]:
    return [about.modalities[name] for name in about.root.inner_names]


# `consensus_map` and its rule came later.
_FIRST_RULES: dict[Rule, Rule] = {
    defaults.inputs: _first_inputs,
    defaults.main: _first_main,
    common_views: _first_main,
    defaults.embeddings: _first_embeddings,
    defaults.embeddings_and_ours: _first_embeddings_and_ours,
    defaults.maps_or_embeddings: _first_embeddings_and_ours,
}

TODAY = Release(
    views=lambda about, rule: rule(about),
    reference_for=lambda about, own: own_reference(about, own).sources or stand_ins(about, own),
)
EARLIER = (
    # e3502cd and ae29623 took hashtags and guides for a modality like any other, and the first of
    # them compared every map with the main representation.
    Release(
        views=lambda about, rule: rule(_with_tags(about)),
        reference_for=lambda about, own: stand_ins(_with_tags(about), own),
    ),
    # 5f1ea1a
    Release(
        views=lambda about, rule: _FIRST_RULES[rule](about) if rule in _FIRST_RULES else [],
        reference_for=lambda about, own: without(_first_inputs(about), [own]),
        knew_families=False,
    ),
)
