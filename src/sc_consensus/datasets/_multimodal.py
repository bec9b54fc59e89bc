"""Real counts of two modalities, which are downloaded on first use."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .._feedback import log
from ._downloads import Remote

_GITHUB = "https://raw.githubusercontent.com"
_CORTEX = Remote(
    f"{_GITHUB}/PeterZZQ/scMoMaT/dbd954de4b1be415cdea543baf2856df0fda6992/data/real/MOp_5batches",
    {
        "GxC1.npz": "44e48e6243954feafe0541f33b6b116093ca1ed4a25fc2f3ca146d89d1ab1bab",
        "RxC1.npz": "59d6f46dc4e908194bfc859b7773bc666d96ab74d9386b0a8f92d6b29dfcacf7",
        "genes.txt": "9d722d1d281f5ff152dc8a1fb257fec883b8aa28ea3f4f79783d0595dd8b4833",
        "regions.txt": "d77319b1ad8a51af2c97ffa5d23d5458e95356b1926e9ae4e0ab821cc7e492a3",
        "meta_c1.csv": "05ea13be8042f66ee51516ccf9fd28ca43972498a69748a9e89b5b1ca280b037",
    },
)
_BLOOD = Remote(
    f"{_GITHUB}/parashardhapola/scarf/1ce016ed17710b7daebcf187c34c6f9b23aae0b4/scarf/tests/datasets",
    {"1K_pbmc_citeseq.h5": "e3dd57c5a8c3426dc5a7dc012a78608554facbddf4c6d1d62671089d197b1053"},
)
_CORTEX_SOURCE = (
    "SNARE-seq of mouse cortex by Chen et al. (2019), as prepared for scMoMaT "
    "(github.com/PeterZZQ/scMoMaT, MIT licence)"
)
_BLOOD_SOURCE = (
    "CITE-seq of human blood cells by 10x Genomics (1k_PBMCs_TotalSeq_B_3p_LT), from the copy in "
    "Scarf (github.com/parashardhapola/scarf, BSD licence)"
)
_CORTEX_COLUMNS = {"cluster (remapped)": "cell_type", "Ident": "cluster", "Batch": "batch"}


def cortex_multiome(*, cache_dir: str | os.PathLike[str] | None = None) -> MuData:
    """Load real RNA and ATAC counts of 10,309 nuclei from mouse cortex (a download of 6 MB).

    They were measured with SNARE-seq by Chen et al. (2019); please cite that study. This copy is
    from `scMoMaT <https://github.com/PeterZZQ/scMoMaT>`_, whose authors kept 1,677 genes and 25,734
    peaks. The ATAC is shallow, with about 100 open peaks per nucleus, so it adds little to the RNA.

    Parameters
    ----------
    cache_dir
        The folder in which the downloaded files are kept. By default, this is the folder named by the
        environment variable `SC_CONSENSUS_CACHE`, or else `sc-consensus` in your cache folder
        (`~/.cache` on Linux). Files that are already there are not downloaded again.

    Returns
    -------
    A MuData whose modalities `"rna"` and `"atac"` hold raw counts in `.X`, with:

    `obs["cluster"]`, `obs["cell_type"]`
        The study's 23 clusters, which were found in the RNA, and the 15 types into which scMoMaT's
        authors merged them.
    `obs["batch"]`
        The batch of each nucleus; there are 12.
    `var["feature_types"]`
        `"Gene Expression"` or `"Peaks"`. Peaks have names such as `chr1:4914570-4914685`.
    `uns["source"]`
        The origin of the data, for your citation.

    Examples
    --------
    The first call downloads the files. Pass the result to :func:`.pp.representations` with
    `assays="all"` to analyse it.

    >>> import sc_consensus as sct
    >>> mdata = sct.datasets.cortex_multiome()
    >>> mdata["rna"].shape, mdata["atac"].shape
    ((10309, 1677), (10309, 25734))
    """
    folder = _CORTEX.fetch(cache_dir)
    table = pd.read_csv(folder / "meta_c1.csv", index_col=0)
    obs = table[list(_CORTEX_COLUMNS)].rename(columns=_CORTEX_COLUMNS).astype("category")
    genes, regions = (
        pd.Index((folder / name).read_text("utf-8").split())
        for name in ("genes.txt", "regions.txt")
    )
    peaks = regions.str.replace(r"_(\d+)_(\d+)$", r":\1-\2", regex=True)
    rna = _modality(folder / "GxC1.npz", obs.index, genes, "Gene Expression")
    atac = _modality(folder / "RxC1.npz", obs.index, peaks, "Peaks")
    return _joined({"rna": rna, "atac": atac}, obs, _CORTEX_SOURCE)


def pbmc_citeseq(*, cache_dir: str | os.PathLike[str] | None = None) -> MuData:
    """Load real RNA and antibody counts of 892 human blood cells (a download of 3 MB).

    This CITE-seq data is from 10x Genomics; please credit them. This copy of Cell Ranger's matrix is
    from `Scarf <https://github.com/parashardhapola/scarf>`_. It has 36,601 genes and 10 antibodies,
    one of which is an isotype control. No cell types were published with it.

    Parameters
    ----------
    cache_dir
        The folder in which the downloaded file is kept. By default, this is the folder named by the
        environment variable `SC_CONSENSUS_CACHE`, or else `sc-consensus` in your cache folder
        (`~/.cache` on Linux). If the file is already there, it is not downloaded again.

    Returns
    -------
    A MuData whose modalities `"rna"` and `"prot"` hold raw counts in `.X`. The names of the antibodies
    end in `_protein`, so that `CD4_protein` is not confused with the gene `CD4`. It also has:

    `var["feature_types"]`, `var["gene_ids"]`
        `"Gene Expression"` or `"Antibody Capture"`, and Cell Ranger's ID of each feature.
    `uns["source"]`
        The origin of the data, for your citation.

    Examples
    --------
    The first call downloads the file. Pass the result to :func:`.pp.representations` with
    `assays="all"` to analyse it.

    >>> import sc_consensus as sct
    >>> mdata = sct.datasets.pbmc_citeseq()
    >>> mdata["rna"].shape, mdata["prot"].shape
    ((892, 36601), (892, 10))
    """
    import scanpy as sc

    path = _BLOOD.fetch(cache_dir) / "1K_pbmc_citeseq.h5"
    with warnings.catch_warnings(action="ignore"):  # about duplicate names, made unique below
        whole = sc.read_10x_h5(path, gex_only=False)
        whole.var = whole.var[["gene_ids", "feature_types"]]
        rna, prot = (
            whole[:, (whole.var["feature_types"] == kind).to_numpy()].copy()
            for kind in ("Gene Expression", "Antibody Capture")
        )
    rna.var_names_make_unique()
    prot.var_names = prot.var_names + "_protein"
    return _joined({"rna": rna, "prot": prot}, whole.obs, _BLOOD_SOURCE)


def _modality(path: Path, cells: pd.Index, features: pd.Index, kind: str) -> AnnData:
    """Read a SciPy matrix of features × cells."""
    counts = sparse.csr_matrix(sparse.load_npz(path).T, dtype=np.float32)
    return AnnData(
        counts, pd.DataFrame(index=cells), pd.DataFrame({"feature_types": kind}, features)
    )


def _joined(modalities: dict[str, AnnData], obs: pd.DataFrame, source: str) -> MuData:
    """Return a MuData with the same columns under either generation of mudata."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        mdata = MuData(modalities)
    mdata.obs = obs.loc[mdata.obs_names]
    mdata.var = pd.concat([own.var for own in modalities.values()]).loc[mdata.var_names]
    mdata.uns["source"] = source
    log(f"loaded {source}")
    return mdata
