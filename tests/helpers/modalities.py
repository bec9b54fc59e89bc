"""One modality for each view, so that a test can run a tool on a MuData."""

import warnings

import mudata as md

from helpers.cells import modality

MODS = list("abcde")


def split(adata, rows=None):
    """Return a MuData with a modality per view, each with its own `rows`."""
    rows = {name: (rows or {}).get(name, slice(None)) for name in MODS}
    with warnings.catch_warnings(action="ignore"):
        mdata = md.MuData(
            {
                m: modality(adata.obsm[f"X_{m}"][at], adata.obs_names[at], m)
                for m, at in rows.items()
            }
        )
    same = mdata.obs_names.equals(adata.obs_names)
    if same or mdata.obs_names.is_unique:
        mdata.obsm["X_pca"] = adata.obsm["X_pca"][
            slice(None) if same else adata.obs_names.get_indexer(mdata.obs_names)
        ]
    return mdata


def run(tool, data, keys=MODS, **options):
    judged = tool.name in ("stable_neighbors", "rashomon_set", "evaluate")
    return tool.run(data, keys, **options | ({"use_rep": "X_pca"} if judged else {}))
