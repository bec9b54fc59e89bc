"""The one rule for what an entry of `obsm` is: a representation, a map, or neither.

The whole words of its name are checked first, in upper or lower case, and then a sample of its
numbers. The less its name suggests an embedding, the stricter the checks of its numbers.
"""

# ruff: noqa: SIM905  (lists of words read best as text)

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ...core.base.arrays import Floats
from ...core.base.views import MAP_WIDTH
from ..base.assays import RNA, assay_of_view
from ..base.containers import Data, modalities
from ..base.matrices import in_memory, sample_of, spaced
from ..base.origins import origin_of, origins
from ..base.slots import is_our_matrix
from .user_graphs import has_narrow_x, user_graphs

Role: TypeAlias = Literal["representation", "map"]

_MAP_METHODS = """umap densmap tsne sne fitsne opentsne artsne phate pacmap localmap trimap mde mds fa
    fle draw diffmap isomap lle""".split()
_BASES = ["lsi", "pca", "spectral"]  # in order of preference, as are the corrections
_CORRECTIONS = """harmony scanvi scvi totalvi multivi peakvi poissonvi sysvi scpoli scanorama mnn fastmnn
    liger inmf combat rpca cca glue scglue symphony corrected integrated""".split()
_TOPICS = "topic topics lda cistopic nmf".split()
_FACTORS = "mofa ica svd glmpca latent emb embed embedding embeddings scgpt geneformer".split()
_MODALITIES = "rna gex atac adt prot protein".split()
_METHODS = [*_MAP_METHODS, *_BASES, *_CORRECTIONS, *_TOPICS, *_FACTORS]
_NEGATIONS = "no non not pre before without uncorrected unintegrated".split()
_NEVER = "velocity velocities delta variance loadings qzv".split()  # even as `velocity_umap`
# These two kinds are not embeddings, unless the name also has a method, as `spatial_pca` does.
_POSITIONS = "spatial xy coords centroid centroids".split()
_TABLES = """covs covariates membership memberships probabilities probs proportions abundance fate
    lineages indices distances knn neighbors counts expression normalized denoised imputed score
    scores estimate pvals padj qc""".split()

_CELLS_PER_CODE = 10  # a column that repeats its values so often holds codes, such as donors
_ROUNDED_SUM = 0.01  # probabilities that were saved with few digits sum to 1 within this
# Unrelated views share 2% of 10 neighbours among 500 cells, and stay within four deviations of that.
_NEIGHBOURS, _DEVIATIONS, _FEWEST_CELLS = 10, 4, 50
UNRELATED = "unrelated to every other view"


@dataclass(frozen=True)
class Verdict:
    """An entry's `role`, or None and the `reason` why it has none."""

    role: Role | None
    reason: str = ""


def role_by_width(n_columns: int) -> Role:
    """Return the role of a view: whatever can be drawn is a map."""
    return "map" if n_columns <= MAP_WIDTH else "representation"


def plain_name(key: str) -> str:
    """Return a name without its case and prefix: `pca` for `X_PCA`."""
    return key.lower().removeprefix("x_")


def says(key: str, words: Collection[str]) -> bool:
    """Return whether a name has one of the `words` whole, as `wnnUMAP` and `X_umap3d` have `umap`."""
    parts = re.findall("[a-z]+", key.lower()) + re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", key)
    return any(part.lower() in words for part in parts)


def names_a_method(key: str) -> bool:
    """Return whether a name says that its matrix is already reduced."""
    return assay_of_view(key) is not None or says(key, _METHODS)


def names_a_map(key: str) -> bool:
    """Return whether a name is that of a method for drawing cells."""
    return says(key, _MAP_METHODS)


def names_a_correction(key: str) -> bool:
    """Return whether a name says that batches were corrected."""
    return says(key, _CORRECTIONS) and not says(key, _NEGATIONS)


def verdicts(holder: Data) -> dict[str, Verdict]:
    """Return the role of every entry of `obsm`, except a MuData's masks."""
    entries = {key: x for key, x in holder.obsm.items() if key not in modalities(holder)}
    trusted = _behind_graphs(holder)
    faults = {key: "" if key in trusted else _fault(holder, key) for key in entries}
    views = {key: x for key, x in entries.items() if not faults[key]}
    to_check = [key for key, x in views.items() if key not in trusted and _needs_checking(key, x)]
    unrelated = _unrelated(views, to_check)
    if len(views) - len(unrelated) == 1:  # one view alone is not enough to rule out an `X_...`
        unrelated = [key for key in unrelated if not _is_named_as_embedding(key)]
    if len(unrelated) < len(views):
        faults |= dict.fromkeys(unrelated, UNRELATED)
    return {
        key: Verdict(None, fault) if fault else Verdict(role_by_width(entries[key].shape[1]))
        for key, fault in faults.items()
    }


def chosen_entry(holder: Data) -> str | None:
    """Return the representation behind the user's own neighbour graph, or else a corrected one."""
    return next(iter(_behind_graphs(holder)), None) or corrected_entry(holder)


def corrected_entry(holder: Data) -> str | None:
    """Return a representation whose name says that its batches were corrected."""
    corrected = [
        key
        for word in _CORRECTIONS
        for key in sorted(holder.obsm, key=lambda key: (len(key), key))
        if says(key, [word]) and not says(key, [*_MAP_METHODS, *_NEGATIONS])
        if not _fault(holder, key) and holder.obsm[key].shape[1] > MAP_WIDTH
    ]
    return next(iter(corrected), None)


def is_corrected(holder: Data, key: str) -> bool | None:
    """Return whether an entry's batches were corrected, or None if that cannot be told."""
    if origin := origin_of(holder, key):
        return origin.is_corrected
    if says(key, _CORRECTIONS):
        return not says(key, _NEGATIONS)
    if plain_name(key) in _BASES:
        return False
    graphs = user_graphs(holder) if plain_name(key) == "umap" else []
    is_plain = [plain_name(graph.entry) in _BASES and not graph.is_bbknn for graph in graphs]
    return False if graphs and all(is_plain) else None


def our_entries(holder: Data) -> list[str]:
    """Return the views of `pp.representations`, unless they are uncorrected and another is not."""
    found = origins(holder)
    if found and not _are_beside_genes(holder) and corrected_entry(holder):
        found = [origin for origin in found if origin.is_corrected]
    return [key for origin in found for key in origin.keys]


def _are_beside_genes(holder: Data) -> bool:
    """Return whether our views leave the object's genes to the user's own representation."""
    found = origins(holder)
    return any(own.is_beside_genes for own in found) and all(own.assay is not RNA for own in found)


def own_entries(holder: Data) -> list[str]:
    """Return the main representation, apart from ours; or, if none stands out, all that could be."""
    if main := chosen_entry(holder) or _basis(holder, _BASES):
        return [main]
    if has_narrow_x(holder):
        return ["X"]
    found = [key for key, verdict in verdicts(holder).items() if verdict.role == "representation"]
    found = [key for key in found if not names_a_map(key) and not assay_of_view(key)]
    return [key for key in found if _is_named_as_embedding(key)] or found


def main_entries(holder: Data) -> list[str]:
    """Return `our_entries`, or else the `own_entries`; or both, if they are of different assays."""
    if _are_beside_genes(holder):
        return [key for key in own_entries(holder)[:1] if key != "X"] + our_entries(holder)
    return our_entries(holder) or own_entries(holder)


def sole_entries(holder: Data) -> list[str]:
    """Return the `main_entries` if they are one description of the cells, and not alternatives."""
    found = main_entries(holder)
    return found if len(found) == 1 or our_entries(holder) else []


def superseded(holder: Data) -> dict[str, str]:
    """Return the entries that the main representation supersedes, each with the reason."""
    ours, main = our_entries(holder), chosen_entry(holder)
    passed_over = [key for origin in origins(holder) for key in origin.keys if key not in ours]
    found = dict.fromkeys(passed_over, "not batch-corrected")
    if ours and not _are_beside_genes(holder):
        plain = [key for key in holder.obsm if plain_name(key) in _BASES]
        if is_corrected(holder, ours[0]):
            plain = [key for key in holder.obsm if is_corrected(holder, key) is False]
        return dict.fromkeys(plain, "superseded by X_rep_*") | found
    if main in (None, "X") or plain_name(str(main)) in _BASES or names_a_map(str(main)):
        return found
    named = [word for word in _BASES if says(str(main), [word])]
    basis = _basis(holder, named or ["pca", *_BASES])
    return found | ({basis: f"superseded by {main}"} if basis else {})


def _basis(holder: Data, names: list[str]) -> str | None:
    found = (key for name in names for key in sorted(holder.obsm) if plain_name(key) == name)
    return next((key for key in found if not _fault(holder, key)), None)


def _behind_graphs(holder: Data) -> list[str]:
    """Return what `sc.pp.neighbors` was run on: the default graph's first, but a plain PCA last."""
    # BBKNN corrects in the graph, so its PCA is not what the user meant.
    found = [graph.entry for graph in user_graphs(holder) if not graph.is_bbknn]
    usable = [key for key in found if can_be_main(holder, key)]
    return sorted(usable, key=lambda key: plain_name(key) == "pca")


def can_be_main(holder: Data, key: str) -> bool:
    """Return whether the input of a graph describes the cells, and is not a map or positions."""
    if key not in holder.obsm:
        return key == "X" and has_narrow_x(holder)
    matrix = holder.obsm[key]
    is_position = says(key, _POSITIONS) and not names_a_method(key)
    if not _is_numeric(matrix) or is_our_matrix(holder, key) or is_position:
        return False
    return matrix.shape[1] > MAP_WIDTH or not names_a_map(key)


def _fault(holder: Data, key: str) -> str:
    """Say why an entry, taken by itself, is not an embedding. Return "" if it may be one."""
    matrix = holder.obsm[key]
    if is_our_matrix(holder, key):
        return "a result of sc_consensus"
    is_table = says(key, _POSITIONS + _TABLES) and not says(key, [*_MAP_METHODS, *_BASES, *_TOPICS])
    if key.startswith("_") or says(key, _NEVER) or is_table or not _is_numeric(matrix):
        return "not an embedding"
    if not _is_named_as_embedding(key) and (hasattr(matrix, "columns") or hasattr(matrix, "nnz")):
        return "a table"
    return _fault_in_numbers(key, matrix)


def _fault_in_numbers(key: str, matrix: Any) -> str:
    x = sample_of(matrix)
    if not len(x):
        return "empty" if in_memory(matrix) else ""
    if not np.isfinite(x).all():  # an error says more of an embedding that is broken
        return "" if _is_named_as_embedding(key) else "has NaN or inf"
    is_whole, steps = (x == np.rint(x)).all(), np.diff(x, axis=1)
    if x.min() >= 0:
        may_be_shares = says(key, [*_TOPICS, *_MODALITIES]) or plain_name(key) in _METHODS
        if np.allclose(x.sum(axis=1), 1, atol=_ROUNDED_SUM) and not may_be_shares:
            return "probabilities"
        if x.shape[1] > MAP_WIDTH and is_whole and np.diff(np.sort(x, axis=1), axis=1).all():
            return "indices"
        if x.shape[1] > MAP_WIDTH and ((steps >= 0).all() or (steps <= 0).all()):
            return "sorted distances"
    if (x == x[0]).all() and in_memory(matrix) and not names_a_method(key):
        return "constant"
    has_codes = any(1 < len(np.unique(column)) <= len(x) / _CELLS_PER_CODE for column in x.T)
    if (has_codes and _needs_checking(key, matrix)) or (
        is_whole and not _is_prefixed_or_named(key)
    ):
        return "category codes or counts"
    return ""


def _is_numeric(matrix: Any) -> bool:
    dtypes = matrix.dtypes if hasattr(matrix, "columns") else [getattr(matrix, "dtype", None)]
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    numbers = all(getattr(dtype, "kind", "O") in "fiu" for dtype in dtypes)
    return numbers and len(shape) == 2 and shape[1] > 1


def _is_prefixed_or_named(key: str) -> bool:
    return key.lower().startswith("x_") or names_a_method(key)


def _is_named_as_embedding(key: str) -> bool:
    return _is_prefixed_or_named(key) or says(key, _MODALITIES)


def _needs_checking(key: str, matrix: Any) -> bool:
    """Return whether an entry counts only if it shares neighbours with another view.

    A high-dimensional `X_...` is exempt, since weak ATAC would fail that check.
    """
    is_named = names_a_method(key) or says(key, _MODALITIES)
    return not is_named and (matrix.shape[1] <= MAP_WIDTH or not _is_named_as_embedding(key))


def _unrelated(views: Mapping[str, Any], to_check: list[str]) -> list[str]:
    """Return those views `to_check` that can be compared with others, and resemble none."""
    loaded = {key: x for key, x in views.items() if in_memory(x)}

    @cache
    def sample(key: str) -> Floats:
        return sample_of(loaded[key], spaced(np.arange(loaded[key].shape[0])))

    def is_unrelated(key: str) -> bool:
        answers = set()
        for other in loaded.keys() - {key}:
            answers.add(_share_neighbours(sample(key), sample(other)))
            if True in answers:
                return False
        return False in answers

    return [key for key in to_check if key in loaded and is_unrelated(key)]


def _share_neighbours(a: Floats, b: Floats) -> bool | None:
    """Return whether two samples have more neighbours in common than chance, or None if too small."""
    both = np.isfinite(a).all(axis=1) & np.isfinite(b).all(axis=1)
    if (n := int(both.sum())) < _FEWEST_CELLS:
        return None
    near = []
    for x in (a[both], b[both]):
        distances = cdist(x, x, "sqeuclidean") + np.diag(np.full(n, np.inf))
        near.append(np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS])
    expected = n * _NEIGHBOURS**2 / (n - 1)
    shared = np.count_nonzero(near[0][:, :, None] == near[1][:, None, :])
    return bool(shared > expected + _DEVIATIONS * np.sqrt(2 * expected))  # most edges are mutual
