"""The papers that a report's methods can cite."""

COMDS = "An and Tang, 2025"
LOUVAIN = "Blondel et al., 2008"
HARMONY = "Korsunsky et al., 2019"
DREAMS = "Kury et al., 2026"
PEARSON = "Lause et al., 2021"
METASPEC = "Ma et al., 2023"
UMAP = "McInnes et al., 2018"
MULTISNE = "Rodosthenous et al., 2021"
RASHOMON = "Sun et al., 2026"
LEIDEN = "Traag et al., 2019"
TSNE = "van der Maaten and Hinton, 2008"
SCANPY = "Wolf et al., 2018"

_PAPERS = {
    COMDS: (
        "An, B. and Tang, T. M. (2025). Consensus dimension reduction via multi-view learning. "
        "arXiv:2512.15802."
    ),
    LOUVAIN: (
        "Blondel, V. D., Guillaume, J.-L., Lambiotte, R. and Lefebvre, E. (2008). Fast unfolding of "
        "communities in large networks. Journal of Statistical Mechanics: Theory and Experiment 2008, "
        "P10008. doi:10.1088/1742-5468/2008/10/P10008."
    ),
    HARMONY: (
        "Korsunsky, I., Millard, N., Fan, J. et al. (2019). Fast, sensitive and accurate integration of "
        "single-cell data with Harmony. Nature Methods 16, 1289–1296. doi:10.1038/s41592-019-0619-0."
    ),
    DREAMS: (
        "Kury, N., Kobak, D. and Damrich, S. (2026). DREAMS: preserving both local and global structure "
        "in dimensionality reduction. Transactions on Machine Learning Research. arXiv:2508.13747."
    ),
    PEARSON: (
        "Lause, J., Berens, P. and Kobak, D. (2021). Analytic Pearson residuals for normalization of "
        "single-cell RNA-seq UMI data. Genome Biology 22, 258. doi:10.1186/s13059-021-02451-7."
    ),
    METASPEC: (
        "Ma, R., Sun, E. D. and Zou, J. (2023). A spectral method for assessing and combining multiple "
        "data visualizations. Nature Communications 14, 780. doi:10.1038/s41467-023-36492-2."
    ),
    UMAP: (
        "McInnes, L., Healy, J. and Melville, J. (2018). UMAP: Uniform Manifold Approximation and "
        "Projection for dimension reduction. arXiv:1802.03426."
    ),
    MULTISNE: (
        "Rodosthenous, T., Shahrezaei, V. and Evangelou, M. (2021). Multi-view data visualisation via "
        "manifold learning. arXiv:2101.06763."
    ),
    RASHOMON: (
        "Sun, Y., Huang, H., Parikh, G. R. and Rudin, C. (2026). The Rashomon effect for visualizing "
        "high-dimensional data. arXiv:2604.00485."
    ),
    LEIDEN: (
        "Traag, V. A., Waltman, L. and van Eck, N. J. (2019). From Louvain to Leiden: guaranteeing "
        "well-connected communities. Scientific Reports 9, 5233. doi:10.1038/s41598-019-41695-z."
    ),
    TSNE: (
        "van der Maaten, L. J. P. and Hinton, G. E. (2008). Visualizing high-dimensional data using "
        "t-SNE. Journal of Machine Learning Research 9, 2579–2605."
    ),
    SCANPY: (
        "Wolf, F. A., Angerer, P. and Theis, F. J. (2018). SCANPY: large-scale single-cell gene "
        "expression data analysis. Genome Biology 19, 15. doi:10.1186/s13059-017-1382-0."
    ),
}


def papers_in(text: str) -> list[str]:
    """Return the full reference of each paper that a text cites."""
    return [paper for citation, paper in _PAPERS.items() if citation in text]


def blank(request: str) -> str:
    """Mark what the object does not record, for the author to fill in."""
    return f"[To fill in: {request}.]"
