"""Real cells, from the copy that scanpy ships."""

import warnings

from anndata import AnnData


def pbmc700() -> AnnData:
    """Load 700 human blood cells with a PCA, a UMAP and cell types.

    This is scanpy's `pbmc68k_reduced`, a sample of the data of Zheng et al. (2017). It comes with
    scanpy, so nothing is downloaded, and it is small enough to try a function in seconds.

    Returns
    -------
    An AnnData with the scaled expression of 765 genes in `.X`, and:

    `obs["bulk_labels"]`
        The authors' cell types.
    `obsm["X_pca"]`, `obsm["X_umap"]`
        50 principal components, and a UMAP.

    Examples
    --------
    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> adata.shape
    (700, 765)
    >>> sorted(adata.obsm)
    ['X_pca', 'X_umap']
    """
    import scanpy as sc

    with warnings.catch_warnings(action="ignore"):  # notices about the file's old format
        return sc.datasets.pbmc68k_reduced()
