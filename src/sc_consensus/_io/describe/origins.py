"""Where each view of `pp.representations` came from, by the record that was written with it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.base.arrays import Floats
from ...core.counts.model import CountModel
from ..base.assays import RNA, Assay
from ..base.features import Names
from ..base.fingerprints import Fingerprint, row_hashes
from .records import Record

_HASHED = np.arange(1)  # the columns of its first view by which a run is recognised


@dataclass(frozen=True)
class Origin:
    """The `views` of an `assay` that an object has, and their `record`, which a concatenation drops."""

    assay: Assay
    views: Mapping[str, Any]
    record: Record | None

    @classmethod
    def of(cls, assay: Assay, obsm: Mapping[str, Any], records: Mapping[str, Record]) -> Self:
        """Look for the record. One that a concatenation merged with another's has lost its model."""
        record = records.get(assay.record)
        is_whole = record is not None and "loadings" in record.get("model", {})
        views = {key: obsm[key] for key in assay.keys if key in obsm}
        return cls(assay, views, record if is_whole else None)

    @property
    def batches(self) -> list[str]:
        """The columns of `obs` for which the views were corrected."""
        return [str(name) for name in np.ravel(self._field("params", {}).get("batch", []))]

    @property
    def condition(self) -> str | None:
        """The column of `obs` within whose values the batches were corrected."""
        return self._field("params", {}).get("condition")

    @property
    def nested_in(self) -> list[str]:
        """The other columns of `obs` whose differences were removed with the batches'."""
        return [str(name) for name in self._field("nested_in", [])]

    @property
    def is_corrected(self) -> bool | None:
        """Whether batches were corrected, or None without a record."""
        return None if self.record is None else bool(self.batches)

    @property
    def layer(self) -> str | None:
        """The layer that the user named for the counts."""
        return self._field("params", {}).get("layer")

    @property
    def counts(self) -> str | None:
        """Where the counts were read, such as `layers['counts']`."""
        return self._field("counts", None)

    @property
    def is_beside_genes(self) -> bool:
        """Whether the same matrix holds genes too."""
        return RNA.name in list(self._field("other_assays", []))

    @property
    def is_of_one_assay(self) -> bool:
        """Whether only that assay's features were read."""
        return self.record is not None and not self.record["of_all_features"]

    @property
    def is_normalised_as_today(self) -> bool:
        """Whether the counts were normalised as now, which began when assays were told apart."""
        return self.is_of_one_assay

    @property
    def least_shares(self) -> Floats | None:
        """Each feature's least share of the counts in any group of cells, if it is recorded."""
        return self._field("least_shares", None)

    @cached_property
    def is_from_one_run(self) -> bool:
        """Whether all cells are known to have these views from the recorded call."""
        first = self.views.get(self.assay.keys[0])
        if self.record is None or self.record["fingerprint"] is None or first is None:
            return self.record is not None
        then = Fingerprint.restored(self.record["fingerprint"])
        return then.match(row_hashes(first, _HASHED)) != "changed"

    def model(self) -> CountModel:
        """Return what maps new cells."""
        return self.assay.model.restored(self._field("model", {}))

    def features(self) -> Names:
        """Return the names of the features that the model reads."""
        others = self._field("other_names", {}).values()
        columns = {str(own["column"]): pd.Index(own["names"]) for own in others}
        return Names(pd.Index(self._field("var_names", [])), columns)

    def is_same_run(self, other: "Origin") -> bool:
        """Return whether both objects have their views from one call."""
        if self.record is None or other.record is None:
            return False
        loadings = self.record["model"]["loadings"], other.record["model"]["loadings"]
        is_alike = (self.batches, self.condition) == (other.batches, other.condition)
        return is_alike and np.array_equal(*loadings)

    def _field(self, key: str, if_none: Any) -> Any:
        """Return a field of the record. One that was None is not stored."""
        return (self.record or {}).get(key, if_none)


def origin_fields(
    assay: Assay, model: CountModel, features: Names, views: list[Floats]
) -> dict[str, Any]:
    """Return the part of a record that says what the views are, and that maps new cells."""
    others = [{"column": name, "names": list(x)} for name, x in features.columns.items()]
    fields: Any = model
    return {
        "assay": assay.name,
        "keys": assay.keys,
        "normalisations": [normalisation for _, normalisation in assay.views],
        "var_names": list(features.index),
        "other_names": dict(enumerate(others)),
        "model": asdict(fields),
        "fingerprint": asdict(Fingerprint.of(row_hashes(views[0], _HASHED))),
    }
