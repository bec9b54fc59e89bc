"""Each cell's share of mitochondrial counts, which is high in damaged and dying cells."""

import numpy as np
import pandas as pd

from ...core.base.arrays import Bools, Floats
from ..base import words
from ..base.features import Names
from ..describe.description import Description
from .columns import obs_column


def stated_shares(about: Description) -> Floats | None:
    """Return the shares, from 0 to 1, if a column of `obs` has them."""
    for part in about.parts:
        for name in map(str, part.columns):
            if not (words.says(name, words.MITOCHONDRIA) and words.says(name, words.SHARES)):
                continue
            if name in part.columns and part.column(name).dtype.kind in "fiu":
                values = obs_column(about, part.prefix + name).to_numpy(np.float64, na_value=np.nan)
                is_percent = (values > 1).any() or words.ALWAYS_PERCENT.search(name)
                return values / 100 if is_percent else values
    return None


def are_mitochondrial(var: pd.DataFrame) -> Bools:
    """Return which genes are marked as mitochondrial in `var`, or are so by one of their names."""
    found = np.zeros(len(var), bool)
    for name in var.columns.intersection(words.MITOCHONDRIA):
        if var[name].dtype == bool:
            found |= var[name].to_numpy()
    for names in Names.of(var).spellings().values():
        found |= [bool(words.MITOCHONDRIAL_GENE.search(name)) for name in names]
    return found
