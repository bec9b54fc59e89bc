"""The views that `pp.representations` makes from RNA."""

import numpy as np

import sc_consensus as sct

KEYS = ["X_rep_log", "X_rep_scaled", "X_rep_pearson"]


def views(adata, **options):
    return np.hstack([adata.obsm[key] for key in sct.pp.representations(adata, **options)])
