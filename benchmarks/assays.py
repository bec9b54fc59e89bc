"""ATAC and proteins from raw counts, beside muon and SnapATAC2."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from mudata import MuData
from scipy import sparse

import peers
import sc_consensus as sct
from clocks import Row, Score, faster, memory, race, timed
from common import DATA, SEEDS, antibodies, marked, peaks, public, with_thinned_half
from scores import PURITY, drawn, mixing, purity

_PEAK_SETS, _CITE_SETS = ("buenrostro_atac", "snare_counts"), ("pbmc10k_cite", "teaseq_cite")
_OURS = "`pp.representations`"
_CHUNK = 5000


def tables() -> Iterator[str]:
    """Yield the scores of ATAC alone, beside RNA, and of CITE-seq."""
    if not DATA.is_dir():
        return
    reductions = {_OURS: _our_view, "muon's LSI, components 2 to 50": _lsi, "SnapATAC2": _spectral}
    table = pd.DataFrame({name: _atac_scores(reduce) for name, reduce in reductions.items()}).T
    yield marked(
        "Representations of ATAC alone",
        table,
        {name: name for name in table},
        rows_are="Method",
    )

    yield joint_table()

    table = pd.DataFrame({name: _cite_scores(name) for name in _CITE_SETS})
    yield marked(
        "Purity of maps of CITE-seq data", table, {name: name for name in table}, rows_are="Method"
    )


def joint_table() -> str:
    """Return the medians of the purity, and of its gain on the same molecules, with that gain's range."""
    runs = pd.DataFrame([_joint_scores(seed) for seed in SEEDS])
    gains = runs.sub(runs["RNA alone"], axis=0)
    table = pd.DataFrame({"purity": runs.median(), "gain": gains.median()})
    table = table.assign(least=gains.min(), most=gains.max())
    columns = {
        "purity": "Purity",
        "gain": "Gain in purity over RNA alone",
        "least": "Smallest gain of three seeds",
        "most": "Largest gain of three seeds",
    }
    title = "The consensus map of snare_counts, with 60% of its RNA"
    return marked(
        title,
        table,
        columns,
        rows_are="Inputs",
    )


def _our_view(adata: ad.AnnData) -> np.ndarray:
    return adata.obsm[sct.pp.representations(adata, assays="atac")[0]]


def _lsi(adata: ad.AnnData) -> np.ndarray:
    import muon

    adata = ad.AnnData(adata.X[:, adata.X.getnnz(axis=0) > 0])
    muon.atac.pp.tfidf(adata)
    muon.atac.tl.lsi(adata)
    return adata.obsm["X_lsi"][:, 1:]


def _spectral(adata: ad.AnnData) -> np.ndarray:
    import snapatac2

    return snapatac2.tl.spectral(ad.AnnData(adata.X.copy()), features=None, inplace=False)[1]


def _mapped(views: dict[str, np.ndarray], seed: int) -> np.ndarray:
    adata = ad.AnnData(shape=(len(next(iter(views.values()))), 0), obsm=views)
    sct.tl.consensus_map(adata, list(views), rng=seed)
    return adata.obsm["X_consensus_map"]


def _atac_scores(reduce: Callable[[ad.AnnData], np.ndarray]) -> dict[str, float]:
    purities, mixings = {}, {}
    for name in _PEAK_SETS:
        adata, found = peaks(name), []
        purities[f"Purity of the representation, {name}"] = purity(
            reduce(adata), adata.obs["label"]
        )
        for seed in SEEDS:
            thinned = with_thinned_half(adata, seed)
            found.append(mixing(_mapped({"atac": reduce(thinned)}, seed), thinned.obs["half"]))
        mixings[f"Depth mixing in the consensus map, {name}"] = np.median(found)
    return purities | mixings


def _joint_scores(seed: int) -> dict[str, float]:
    rna, atac = sct.pp.split_counts(public("snare_counts"), rng=seed), peaks("snare_counts")
    mdata = MuData({"rna": rna, "atac": atac})
    *of_rna, of_atac = sct.pp.representations(mdata, assays="all", rng=seed)
    atac.obsm["X_lsi_2_50"] = _kept_lsi(atac.X)
    found = {}
    for name, more in [
        ("RNA alone", []),
        ("RNA and muon's LSI", [sct.View("atac:X_lsi_2_50", dims=slice(None))]),
        ("RNA and ATAC from `pp.representations`", [of_atac]),
    ]:
        sct.tl.consensus_map(mdata, [*of_rna, *more], rng=seed)
        found[name] = purity(mdata.obsm["X_consensus_map"], atac.obs["label"])
    return found


@peers.kept
def _kept_lsi(x: sparse.csr_matrix) -> np.ndarray:
    return _lsi(ad.AnnData(x))


def _cite(name: str) -> MuData:
    rna, proteins = public(name), antibodies(name)
    proteins.var_names += "_protein"
    return MuData({"rna": ad.AnnData(rna.X, rna.obs, rna.var), "prot": proteins})


def _two_calls(name: str, seed: int = 0, assays: str = "all") -> ad.AnnData:
    mdata = _cite(name)
    sct.tl.consensus_map(mdata, sct.pp.representations(mdata, assays=assays, rng=seed), rng=seed)
    return drawn(mdata["rna"], mdata.obsm["X_consensus_map"])


def _muons_route(name: str, seed: int = 0) -> ad.AnnData:
    """Follow muon's tutorials: a PCA of each modality, weighted nearest neighbours, and UMAP."""
    import muon

    mdata = _cite(name)
    rna, proteins = mdata["rna"], mdata["prot"]
    sc.pp.normalize_total(rna, target_sum=1e4)
    sc.pp.log1p(rna)
    sc.pp.highly_variable_genes(rna, n_top_genes=2000)
    sc.pp.scale(rna, max_value=10)
    muon.prot.pp.clr(proteins)
    for own in (rna, proteins):
        sc.pp.pca(own)
        sc.pp.neighbors(own, use_rep="X_pca", random_state=seed)
    muon.pp.neighbors(mdata, random_state=seed)
    muon.tl.umap(mdata, random_state=seed)
    return drawn(rna, mdata.obsm["X_umap"])


def _cite_scores(name: str) -> dict[str, float]:
    routes = {
        "`pp.representations`, then `consensus_map`": _two_calls,
        "muon's weighted nearest neighbours, then UMAP": _muons_route,
        "`consensus_map` of the RNA alone": partial(_two_calls, assays="rna"),
        "`consensus_map` of the proteins alone": partial(_two_calls, assays="protein"),
    }
    return {
        title: np.median([PURITY.of(route(name, seed)) for seed in SEEDS])
        for title, route in routes.items()
    }


def like_buenrostro(n: int, n_peaks: int, seed: int = 0) -> ad.AnnData:
    """Draw each cell's fragments from the profile of its sorted type, at a real cell's depth."""
    real, rng = peaks("buenrostro_atac")[:, :n_peaks], np.random.default_rng(seed)
    cells, codes = rng.integers(real.n_obs, size=n), real.obs["label"].cat.codes.to_numpy()
    depths = real.X.sum(axis=1).A1.astype(int)[cells]
    rows, blocks = [], []
    for code in np.unique(codes[cells]):
        fragments = np.repeat(
            np.arange(real.n_vars), real.X[codes == code].sum(axis=0).A1.astype(int)
        )
        rows.append(own := np.flatnonzero(codes[cells] == code))
        columns = rng.choice(fragments.astype(np.int32), depths[own].sum())
        parts = np.ones(len(columns), np.float32), columns, np.r_[0, np.cumsum(depths[own])]
        blocks.append(sparse.csr_matrix(parts, (len(own), real.n_vars)))
        blocks[-1].sum_duplicates()
    x = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(rows))]
    return ad.AnnData(x, real.obs.iloc[cells].set_axis(np.arange(n).astype(str)))


def from_peaks() -> Iterator[Row]:
    adata = like_buenrostro(10_000, 160_000)
    for reduce in (_our_view, _spectral):
        reduce(adata[:300].copy())
    ours, theirs = race(
        partial(_our_view, adata), partial(_spectral, adata), rounds=1, warm_up=False
    )
    score = Score("Purity", lambda x: purity(x, adata.obs["label"]))
    case = f"{_OURS}, 10,000 cells like buenrostro_atac × 160,000 peaks"
    yield faster(case, ours, "SnapATAC2's `spectral`", theirs, score)


def peaks_from_zarr() -> Iterator[Row]:
    import zarr

    chunk = like_buenrostro(_CHUNK, 150_000).X
    chunk.indptr = chunk.indptr.astype(np.int64)
    with tempfile.TemporaryDirectory() as folder:
        ad.AnnData(shape=(100_000, chunk.shape[1])).write_zarr(path := Path(folder) / "atac.zarr")
        store = zarr.open_group(path, use_consolidated=False)
        ad.io.write_elem(store, "X", chunk)
        for _ in range(100_000 // _CHUNK - 1):
            ad.io.sparse_dataset(store["X"]).append(chunk)
        zarr.consolidate_metadata(path)
        seconds = timed(partial(_our_view, ad.experimental.read_lazy(path))).seconds
    case = f"{_OURS} from zarr, 100,000 cells × 150,000 peaks"
    yield Row(case, f"{seconds:.0f} s")
    yield memory(case)


def cite_seq() -> Iterator[Row]:
    for route in (_two_calls, _muons_route):
        route(_CITE_SETS[-1])
    for name in _CITE_SETS:
        ours, theirs = race(
            partial(_two_calls, name), partial(_muons_route, name), rounds=1, warm_up=False
        )
        yield faster(
            f"From raw CITE-seq counts to a map, {name}", ours, "muon's route", theirs, PURITY
        )


CASES = [from_peaks, peaks_from_zarr, cite_seq]
