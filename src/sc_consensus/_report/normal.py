"""What is normal for a map. `benchmarks/report.py` measures it, and docs/report.md has the table."""

NORMAL = 0.1  # the share of unreliable cells that ordinary UMAPs stay under
IN_ORDER = 0.8  # a correlation of distances, from which about four pairs in five rank rightly

# scanpy's default UMAP of each of several public data sets.
N_SETS = 9
MOST_UNRELIABLE = 0.09
N_WITH_FINDINGS = 3  # that are serious or notable
CORRELATIONS = (0.56, 0.74)  # the lowest and the highest, of distances
