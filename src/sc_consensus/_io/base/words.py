"""The one table of the words by which we recognise what other packages have stored.

What we store ourselves has a record, and needs none of this. Names are matched by whole words, in
upper or lower case.
"""

# ruff: noqa: SIM905  (lists of words read best as text)

import re
from collections.abc import Collection
from itertools import pairwise

# Methods, in the names of entries of `obsm`. Bases and corrections are in order of preference.
MAP_METHODS = """umap densmap tsne sne fitsne opentsne artsne phate pacmap localmap trimap mde mds fa
    fle draw diffmap isomap lle""".split()
BASES = "lsi pca spectral".split()
CORRECTIONS = """harmony scanvi scvi totalvi multivi peakvi poissonvi sysvi scpoli scanorama mnn fastmnn
    liger inmf combat rpca cca glue scglue symphony corrected integrated""".split()
TOPICS = "topic topics lda cistopic nmf".split()
FACTORS = "mofa ica svd glmpca latent emb embed embedding embeddings scgpt geneformer".split()
METHODS = [*MAP_METHODS, *BASES, *CORRECTIONS, *TOPICS, *FACTORS]
JOINT_METHODS = "totalvi multivi mofa".split()  # which read every modality
GRAPH_LAYOUTS = ("umap", "draw_graph", "graph_", "diffmap")  # how scanpy's maps of a graph begin
FAMILIAR_MAPS = "umap tsne".split()
LOADINGS = {"pca": "PCs", "lsi": "LSI"}  # where scanpy and muon keep them in `varm`

# What says that batches were not corrected: alone, or before a word for the correction.
UNCORRECTED = "uncorrected unintegrated".split()
NEGATIONS = "no non not pre before without".split()
NEGATED = [*CORRECTIONS, *"batch correction integration".split()]

# What an entry of `obsm` holds, if it is no embedding.
NEVER_EMBEDDINGS = "velocity velocities delta variance loadings qzv".split()  # even beside a method
POSITIONS = "spatial xy coords centroid centroids".split()
TABLES = """covs covariates membership memberships probabilities probs proportions abundance fate
    lineages indices distances knn neighbors expression normalized denoised imputed score scores
    estimate pvals padj""".split()
INPUTS = [*POSITIONS, "counts", "qc"]  # which may also say what an embedding was made from

# The assay behind an entry of `obsm`.
MODALITIES = "rna gex atac adt prot protein".split()
ENTRIES_OF_ASSAY = {
    "atac": "atac lsi peakvi poissonvi cistopic".split(),
    "protein": "adt prot protein".split(),
}

# Kinds of feature, by a modality's name or by a value in one of the `TYPE_COLUMNS` of `var`.
TYPE_COLUMNS = ("feature_types", "feature_type", "modality")  # Cell Ranger's, and scvi-tools'
INTENSITIES = "protein expression"  # Xenium's stains, which are not counted
FEATURES_OF_KIND = {
    "rna": ["gene expression", *"rna gex".split()],
    "atac": ["chromatin accessibility", *"peaks peak atac".split()],
    "protein": ["antibody capture", *"protein proteins prot adt cite".split()],
    "tags": [
        *("multiplexing capture", *"hto hash hashing hashtag hashtags cmo".split()),
        *("crispr guide capture", *"crispr gdo grna sgrna guide guides".split()),
    ],
    "other": [INTENSITIES],
}
# In the names of features. Cell Ranger counts a hashtag as an antibody, unless it is told otherwise.
HASHTAG = re.compile(r"(?:^|[^a-z])(?:hashtag|hash|hto|cmo)(?:[^a-z]|$)", re.IGNORECASE)
REAGENT = re.compile(r"[_-](TotalSeq[_-]?[ABC]|protein|ADT)$", re.IGNORECASE)

# Layers that hold only part of a cell's molecules.
PARTIAL_LAYERS = "spliced unspliced ambiguous mature nascent new old".split()

# What the edges of a graph in `obsp` hold.
LENGTHS = "distance distances dist dists".split()
STRENGTHS = "connectivities connectivity adjacency snn affinities similarities".split()

# Columns of `obs` with a cell's depth, as scanpy, muon, Seurat, Signac, ArchR, SnapATAC2 and Cell
# Ranger name them. Only a `total` that is not a `log` is a depth itself; the others rise with it.
DEPTH = re.compile(
    r"(?P<log>log1?[p0]?_)?(atac_)?"
    r"((?P<total>total_(fragment_)?counts|n_?(counts?|frags|fragments?)|(peak_region_)?fragments"
    r"|passed_filters)|n_?(features?|peaks|genes)|depth)"
    r"(?P<ending>_rna|_atac|_peaks|_by_counts|_per_cell)?",
    re.IGNORECASE,
)

# A column of `obs` with the share of mitochondrial counts has a word of each list. scanpy's and
# Seurat's own are percentages even if all are below 1, as in nuclei.
MITOCHONDRIA = "mt mito mitochondria mitochondrial".split()
SHARES = "pct percent percentage perc frac fraction prop proportion ratio share".split()
ALWAYS_PERCENT = re.compile(r"pct_counts|percent[._]mt$")
MITOCHONDRIAL_GENE = re.compile(r"(^|_)mt[-:]", re.IGNORECASE)

# Columns of `obs` with cell types or clusters, as patterns for one word, in order of preference.
# "genotype" and "confident" are none, and nor is a column about the `SAMPLES`.
LABELS = [
    r"(cell|sub|main|major|minor|broad|fine|sc)*type.*|.*celltype.*",
    *r".*label.* .*annot.* (cell|sub)*ident.* .*cluster.* .*leiden.* .*louvain.*".split(),
]
SAMPLES = "orig sample tissue donor patient disease treatment condition".split()

# What release 5f1ea1a looked for in any part of a name. Programs rely on it, so it never changes.
FIRST_EMBEDDINGS = re.compile("pca|lsi|sne|map|phate|mds|scvi|totalvi|harmony|latent|emb", re.I)


def plain_name(key: str) -> str:
    """Return a name without its case and prefix: `pca` for `X_PCA`."""
    return key.lower().removeprefix("x_")


def says(name: str, words: Collection[str]) -> bool:
    """Return whether a name has one of the `words` whole, as `wnnUMAP` and `X_umap3d` have `umap`."""
    return any(word in words for reading in _readings(name) for word in reading)


def says_correction(name: str) -> bool | None:
    """Return whether a name says that batches were corrected, or that they were not, or None.

    A negation counts only if it is about the correction: `X_pca_before_harmony` is uncorrected, and
    `X_harmony_no_doublets` is corrected.
    """
    if not says(name, CORRECTIONS):
        return None
    is_denied = any(
        word in NEGATIONS and following in (*NEGATED, "")
        for reading in _readings(name)
        for word, following in pairwise([*reading, ""])
    )
    return not (is_denied or says(name, UNCORRECTED))


def label_rank(name: str) -> int | None:
    """Return how likely a column is to hold cell types or clusters, from 0 (most), or None."""
    words = [] if says(name, SAMPLES) else [word for own in _readings(name) for word in own]
    matching = (
        rank
        for rank, pattern in enumerate(LABELS)
        if any(re.fullmatch(pattern, word) for word in words)
    )
    return next(matching, None)


def _readings(name: str) -> list[list[str]]:
    """Split a name into words twice: at whatever is no letter, and also where the case changes."""
    by_case = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return [re.findall("[a-z]+", name.lower()), [word.lower() for word in by_case]]
