"""From the columns of a matrix's two lists to `obs` and `var`, by what each column holds."""

import re

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from .._io.base.assays import ATAC, RNA, feature_kinds
from ._lists import LayoutError

_FEATURE_TYPE = r"(?i)(gene\sexpression|peaks|.*\scapture)"
_NUMBER = r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?"  # but not `007`, which is a name
_LEAST_DISTINCT = 0.1  # of a column of names; a matrix of probes repeats each gene a few times


def cell_table(columns: pd.DataFrame) -> pd.DataFrame:
    """Return `obs`. The cells' names are in the first column, unless a header says otherwise."""
    names = [x.replace("/", "_") or f"column_{at + 1}" for at, x in enumerate(columns.columns)]
    table = columns.set_axis(make_index_unique(pd.Index(names, dtype=object)), axis=1)
    headed = [name for name in table if re.fullmatch("(?i)barcodes?", name)]
    is_first = not (headed and columns.columns[0]) or re.search("(?i)cell", names[0])
    obs = pd.DataFrame(index=pd.Index(list(table.pop(names[0] if is_first else headed[0]))))
    for name, column in table.items():
        values = column.mask(column.isin(["", "NA"]))
        is_numeric = values.dropna().astype(str).str.fullmatch(_NUMBER).all()
        obs[name] = pd.to_numeric(values).to_numpy() if is_numeric else pd.Categorical(list(values))
    return obs


def feature_table(columns: pd.DataFrame) -> pd.DataFrame:
    """Return the features' `id`, `name` and `feature_type`, as far as the columns give them."""
    headings = [heading.lower() for heading in columns.columns]
    values = [columns.iloc[:, at] for at in range(len(headings))]
    if len(values) >= 3 and all(x.str.fullmatch(r"\d+").all() for x in values[1:3]):  # as in BED
        ranges = values[0] + ":" + values[1] + "-" + values[2]
        return pd.DataFrame({"id": ranges, "name": ranges, "feature_type": ATAC.feature_type})
    if len(values) == 1 and values[0].str.contains(" ").all():
        raise LayoutError(
            f"Each row of the list of features has spaces, as in {values[0].iloc[0]!r}, so it is "
            "ambiguous whether it is one name or several columns. Separate columns by tabs, and "
            "give a name with spaces in two columns, as both the ID and the name."
        )
    found = {}
    typed = [at for at, x in enumerate(values) if x.str.fullmatch(_FEATURE_TYPE).mean() > 0.5]
    if not typed and len(values) >= 3 and (not headings[2] or "type" in headings[2]):
        typed = [2]  # where Cell Ranger has the types, which may be ones that we do not know
    if typed and len(values) > 1:
        found["feature_type"] = values.pop(typed[0])
        del headings[typed[0]]
    if len(values) == 1 or not _are_names(values[1]):
        return pd.DataFrame({"name": values[0], **found})
    is_swapped = headings[1].endswith("id") and not headings[0].endswith("id")
    return pd.DataFrame({"id": values[is_swapped], "name": values[not is_swapped], **found})


def _are_names(column: pd.Series) -> bool:
    """Tell names, or numbers such as Entrez's, from a genome or a measurement of each feature."""
    given = column[column != ""]
    if given.str.fullmatch(_NUMBER).all():
        return given.is_unique and given.str.isdigit().all()
    return given.nunique() > max(1, _LEAST_DISTINCT * len(given))


def as_var(features: pd.DataFrame) -> pd.DataFrame:
    """Return `var` as scanpy names it, from a table with the columns of Cell Ranger's .h5 files."""
    ids = features["id" if "id" in features else "name"]
    names = features.get("name", ids)
    names = pd.Index(list(names.where(names != "", ids)))
    var = pd.DataFrame({"gene_ids": features.get("gene_id", ids)})
    if "gene_id" in features:
        var["probe_ids"] = ids
    if "feature_type" in features:
        var["feature_types"] = features["feature_type"].str.split().str.join(" ")
    else:
        is_peak = feature_kinds(pd.DataFrame(index=names)) == ATAC.name
        # Names alone may be those of antibodies, which the user can then say with `--assays`.
        if is_peak.any() or "id" in features:
            var["feature_types"] = np.where(is_peak, ATAC.feature_type, RNA.feature_type)
    rest = features.drop(columns=["id", "name", "gene_id", "feature_type"], errors="ignore")
    return var.join(rest).set_axis(make_index_unique(names))


def with_gem_groups(obs: pd.DataFrame) -> pd.DataFrame:
    """Add the number by which `cellranger aggr` marks each sample's barcodes, if there are several."""
    numbers = pd.Categorical([(x := re.search(r"-(\d+)$", name)) and x[1] for name in obs.index])
    if (
        "gem_group" in obs
        or numbers.isna().any()
        or not 1 < len(numbers.categories) <= len(obs) / 2
    ):
        return obs
    return obs.assign(gem_group=numbers.reorder_categories(sorted(numbers.categories, key=int)))
