"""What one AnnData or MuData holds: the user's object itself, or one of its modalities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.base.arrays import Ints
from ...core.base.views import MAP_WIDTH
from ..base import slots, words
from ..base.assays import (
    ASSAYS,
    OTHER,
    TAGS,
    Assay,
    assay_of_view,
    feature_kinds,
    kind_of_name,
    type_column,
)
from ..base.containers import Data, copied_table, is_mudata, modalities, rows_by_name
from ..base.matrices import holds_counts, is_constant
from . import roles
from .depths import Depth, depth_columns
from .origins import Origin
from .records import Record, upgraded
from .user_graphs import UserGraph, has_narrow_x, tsne_record, user_graphs


class FeatureMatrix(NamedTuple):
    """A `matrix` of cells by features, the `var` of its features, and the `kinds` of those."""

    matrix: Any
    var: pd.DataFrame
    kinds: np.ndarray


@dataclass(frozen=True, eq=False)
class Part:
    """The facts about `data`, which is the `modality` of a `whole` object, or that object itself.

    Each fact is found when it is first needed, and then kept, so a backed `.X` may stay unread.
    """

    data: Data
    modality: str | None
    whole: Data
    _faults: dict[str, str] = field(default_factory=dict, repr=False)

    # Its place in the object.

    @property
    def prefix(self) -> str:
        """What precedes its entries in a key."""
        return "" if self.modality is None else f"{self.modality}:"

    @property
    def where(self) -> str:
        """Its name in a message."""
        return "the object" if self.modality is None else f"the modality {self.modality!r}"

    @property
    def is_mudata(self) -> bool:
        """Whether it has modalities, and no features of its own."""
        return is_mudata(self.data)

    @property
    def is_backed(self) -> bool:
        """Whether its `.X` is still in a file."""
        return bool(self.data.isbacked)

    @property
    def cell_names(self) -> pd.Index:
        """Its `obs_names`."""
        return self.data.obs_names

    @cached_property
    def inner_names(self) -> list[str]:
        """The names of the modalities that it holds directly."""
        return [*modalities(self.data)]

    @cached_property
    def rows(self) -> Ints | None:
        """Its row for each cell of the whole object: -1 if absent, and None if they are the same."""
        if self.modality is None:
            return None
        return rows_by_name(
            self.data.obs_names, self.whole.obs_names, f"The modality {self.modality!r}"
        )

    # Its columns of `obs`.

    @cached_property
    def columns(self) -> pd.Index:
        """The names of its columns of `obs`."""
        return self.data.obs.columns

    def column(self, name: str) -> pd.Series:
        """Return a column of `obs`, by position among its own cells."""
        column = self.data.obs[name]
        if not isinstance(column, pd.Series):  # a column of a lazily opened store
            column = pd.Series(column.compute().data)
        return column.reset_index(drop=True)

    def copied_obs(self) -> pd.DataFrame:
        """Return a copy in memory of its `obs`, for a new object."""
        return copied_table(self.data.obs)

    @cached_property
    def depths(self) -> list[Depth]:
        """Its columns that tell the cells' sequencing depth, scanpy's first."""
        return depth_columns(self.data.obs)

    # Its records, ours and scanpy's.

    @cached_property
    def uns(self) -> Mapping[str, Any]:
        """Its `uns`, as it is stored."""
        return self.data.uns

    @cached_property
    def records(self) -> dict[str, Record]:
        """Our records by their key in `uns`, each brought up to date."""
        return {key: upgraded(entry) for key, entry in self.uns.items() if slots.is_ours(entry)}

    @cached_property
    def recorded_maps(self) -> dict[str, str]:
        """The key in `uns` of each map that one of our tools recorded, by its key in `obsm`."""
        return {str(r["basis"]): key for key, r in self.records.items() if "basis" in r}

    @cached_property
    def origins(self) -> dict[Assay, Origin]:
        """What it has from `pp.representations`, for every assay."""
        return {assay: Origin.of(assay, self.obsm, self.records) for assay in ASSAYS.values()}

    def origin_of(self, entry: str) -> Origin | None:
        """Return the origin of an entry of `obsm`, if it is a view of `pp.representations`."""
        return None if (assay := assay_of_view(entry)) is None else self.origins[assay]

    @cached_property
    def graphs(self) -> list[UserGraph]:
        """The user's neighbour graphs, the default one first."""
        return user_graphs(self.data)

    def tsne_record(self, entry: str) -> UserGraph | None:
        """Return what `sc.tl.tsne` recorded of a map's input, if it drew that map."""
        return tsne_record(self.data, entry)

    # Its entries of `obsm` and `obsp`.

    @cached_property
    def obsm(self) -> Mapping[str, Any]:
        """Its `obsm`, which anndata would validate again at each access."""
        return self.data.obsm

    @cached_property
    def obsp(self) -> Mapping[str, Any]:
        """Its `obsp`."""
        return self.data.obsp

    @cached_property
    def entries(self) -> list[str]:
        """The keys of `obsm`, except a MuData's masks."""
        return [key for key in self.obsm if key not in self.inner_names]

    def is_our_map(self, entry: str) -> bool:
        """Return whether an entry is one of our maps, even after a concatenation dropped `uns`."""
        return (
            entry in self.recorded_maps
            or entry in [f"X_{name}" for name in slots.MAP_NAMES]
            or any(entry + ending in self.columns for ending in slots.MAP_COLUMN_ENDINGS)
        )

    def is_our_result(self, entry: str) -> bool:
        """Return whether an entry is one of our maps or diagnostics."""
        stem = entry.removesuffix("_rep")
        is_for_our_graph = stem != entry and (
            stem in slots.MAP_NAMES or f"{stem}_weights" in self.entries or self.is_our_map(stem)
        )
        return (
            self.is_our_map(entry)
            or any(entry in slots.recorded_slots(r, "obsm") for r in self.records.values())
            or entry.endswith(("_view_stress", "eigenscores"))
            or entry.startswith("consensus_map_")
            or entry in slots.JOINT_SLOTS
            or is_for_our_graph
        )

    def is_corrected(self, entry: str) -> bool | None:
        """Return whether an entry's record or name says that its batches were corrected, or None."""
        if origin := self.origin_of(entry):
            return origin.is_corrected
        return False if words.plain_name(entry) in words.BASES else words.says_correction(entry)

    def fault(self, entry: str) -> str:
        """Say why an entry, taken by itself, is not an embedding. Return "" if it may be one."""
        if entry not in self._faults:
            is_ours = self.is_our_result(entry)
            self._faults[entry] = roles.OURS if is_ours else roles.fault(entry, self.obsm[entry])
        return self._faults[entry]

    def describes_cells(self, entry: str) -> bool:
        """Return whether the input of a graph describes the cells, and is not a map or positions."""
        if entry not in self.entries:
            return entry == "X" and self.has_narrow_x
        matrix = self.obsm[entry]
        is_position = words.says(entry, words.POSITIONS) and not roles.names_a_method(entry)
        if not roles.is_numeric(matrix) or self.is_our_result(entry) or is_position:
            return False
        return matrix.shape[1] > MAP_WIDTH or not words.says(entry, words.MAP_METHODS)

    @cached_property
    def graph_inputs(self) -> list[str]:
        """What `sc.pp.neighbors` was run on: the default graph's first, but a plain PCA last."""
        # BBKNN corrects in the graph, so its PCA is not what the user meant.
        found = [graph.entry for graph in self.graphs if not graph.is_bbknn]
        usable = [entry for entry in found if self.describes_cells(entry)]
        return sorted(usable, key=lambda entry: words.plain_name(entry) == "pca")

    @cached_property
    def verdicts(self) -> dict[str, roles.Verdict]:
        """The role of every entry."""
        faults = {key: "" if key in self.graph_inputs else self.fault(key) for key in self.entries}
        return roles.verdicts(self.obsm, faults, trusted=self.graph_inputs)

    # Its features.

    @cached_property
    def x(self) -> Any:
        """Its `.X`, or None."""
        return None if self.is_mudata else self.data.X

    @cached_property
    def has_narrow_x(self) -> bool:
        """Whether `.X` describes the cells in so few columns that scanpy takes it as it is."""
        return has_narrow_x(self.data) and not is_constant(self.x)

    @cached_property
    def has_matrix(self) -> bool:
        """Whether it has an `.X` that is more than a small placeholder."""
        if has_narrow_x(self.data):
            return self.has_narrow_x
        return bool(self.data.n_vars) and (self.is_backed or self.x is not None)

    @cached_property
    def has_counts_in_x(self) -> bool:
        """Whether `.X` holds whole counts."""
        return self.has_matrix and holds_counts(self.x)

    @cached_property
    def layers(self) -> list[str]:
        """The names of its layers."""
        return [] if self.is_mudata else [*filter(None, self.data.layers)]

    def layer(self, name: str | None) -> Any:
        """Return a layer, or None. Only that one is touched, since a subset copies each that is."""
        return self.data.layers[name] if name in self.layers else None

    @cached_property
    def var(self) -> pd.DataFrame:
        """Its `var`, in memory."""
        return copied_table(self.data.var)

    @cached_property
    def feature_kinds(self) -> np.ndarray:
        """Each feature's assay by name, or else `TAGS`, `OTHER` or `UNMARKED`."""
        return feature_kinds(self.var, self.modality)

    @cached_property
    def kinds(self) -> frozenset[str]:
        """The kinds of feature that it holds."""
        return frozenset(self.feature_kinds) or frozenset({kind_of_name(self.modality)})

    @property
    def is_auxiliary(self) -> bool:
        """Whether it holds only hashtags or guides, or else controls that the user has not reduced."""
        if self.is_mudata:
            return False
        return self.kinds == {TAGS} or (self.kinds <= {TAGS, OTHER} and not self.entries)

    @property
    def other_types(self) -> list[str]:
        """What `var` calls those of its features that are of no assay, and no hashtags or guides."""
        if self.is_mudata or OTHER not in self.kinds:
            return []
        types = self.var[type_column(self.var, self.modality)][self.feature_kinds == OTHER]
        return [*map(str, types.unique())]

    @cached_property
    def raw(self) -> FeatureMatrix | None:
        """Its `.raw`, with the columns that `var` has gained since."""
        if self.is_mudata or (raw := self.data.raw) is None:
            return None
        var = copied_table(raw.var)
        if self.var.index.is_unique and var.index.isin(self.var.index).all():
            added = self.var.drop(columns=self.var.columns.intersection(var.columns))
            var = var.assign(**{str(name): x.loc[var.index].array for name, x in added.items()})
        return FeatureMatrix(raw.X, var, feature_kinds(var, self.modality))

    def features_at(self, place: str) -> FeatureMatrix | None:
        """Return the matrix at a place such as `.X`, `.raw` or `layers['counts']`, if there is one."""
        if place == ".raw":
            return self.raw
        names = {f"layers[{name!r}]": name for name in self.layers}
        matrix = self.x if place == ".X" else self.layer(names.get(place))
        return None if matrix is None else FeatureMatrix(matrix, self.var, self.feature_kinds)

    def loadings(self, entry: str) -> Any:
        """Return the features' loadings for an entry of `obsm`, or None."""
        varm = {} if self.is_mudata else self.data.varm
        key = entry if entry in varm else words.LOADINGS.get(words.plain_name(entry))
        return None if key is None else varm.get(key)
