"""Where each view of `pp.representations` came from, by the record that was written with it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.base.arrays import Floats
from ...core.counts.model import CountModel
from .assays import ASSAYS, RNA, Assay, assay_of_view
from .containers import Data
from .features import Names
from .fingerprints import Fingerprint, row_hashes
from .matrices import loaded_record
from .slots import is_ours

_HASHED = np.arange(1)  # the columns of its first view by which a run is recognised


@dataclass(frozen=True)
class Origin:
    """An `assay` whose views are in `holder`, and their `record`, which a concatenation drops."""

    holder: Data
    assay: Assay
    record: Mapping[str, Any] | None

    @classmethod
    def of(cls, holder: Data, assay: Assay) -> Self:
        """Look for the record. One that a concatenation merged with another's has lost its model."""
        record = holder.uns.get(assay.record)
        is_whole = is_ours(record) and "loadings" in record.get("model", {})
        return cls(holder, assay, record if is_whole else None)

    @property
    def keys(self) -> list[str]:
        """Those of its views that the object has."""
        return [key for key in self.assay.keys if key in self.holder.obsm]

    @property
    def is_corrected(self) -> bool | None:
        """Whether batches were corrected, or None without a record."""
        return None if self.record is None else "batch" in self.record["params"]

    @property
    def counts(self) -> str | None:
        """Where the counts were read, such as `layers['counts']`."""
        return None if self.record is None else str(self.record["counts"])

    @property
    def is_beside_genes(self) -> bool:
        """Whether the same matrix holds genes too."""
        return self.record is not None and RNA.name in list(self._loaded("other_assays", []))

    @property
    def is_of_one_assay(self) -> bool:
        """Whether only that assay's features were read. Release 0.2.0 took all features for genes."""
        return self.record is not None and "assay" in self.record

    def model(self) -> CountModel:
        """Return what maps new cells."""
        return self.assay.model.restored(self._loaded("model", {}))

    def features(self) -> Names:
        """Return the names of the features that the model reads."""
        others = self._loaded("other_names", {}).values()
        columns = {str(own["column"]): pd.Index(own["names"]) for own in others}
        return Names(pd.Index(self._loaded("var_names", [])), columns)

    def least_shares(self) -> Floats | None:
        """Return each feature's least share of the counts in any group of cells, if it is recorded."""
        return self._loaded("least_shares", None)

    def is_same_run(self, other: "Origin") -> bool:
        """Return whether both objects have their views from one call."""
        if self.record is None or other.record is None:
            return False
        batches = [
            self._loaded("params", {}).get("batch"),
            other._loaded("params", {}).get("batch"),
        ]
        loadings = [own._loaded("model", {})["loadings"] for own in (self, other)]
        return np.array_equal(*batches) and np.array_equal(*loadings)

    def is_from_one_run(self) -> bool:
        """Return whether all cells are known to have these views from the recorded call."""
        first = self.assay.keys[0]
        if self.record is None or "fingerprint" not in self.record or first not in self.keys:
            return self.record is not None
        then = Fingerprint.restored(self._loaded("fingerprint", {}))
        return then.match(row_hashes(self.holder.obsm[first], _HASHED)) != "changed"

    def _loaded(self, key: str, default: Any) -> Any:
        return loaded_record((self.record or {}).get(key, default))


def origin_of(holder: Data, entry: str) -> Origin | None:
    """Return the origin of an entry of `obsm`, or None if it is no view of ours."""
    assay = assay_of_view(entry)
    return None if assay is None else Origin.of(holder, assay)


def origins(holder: Data) -> list[Origin]:
    """Return the origin of each assay whose views the object has."""
    return [found for assay in ASSAYS.values() if (found := Origin.of(holder, assay)).keys]


def described(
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
