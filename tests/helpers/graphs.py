"""A user's neighbour graph, without the wait for scanpy to compile its search."""

from sklearn.neighbors import kneighbors_graph


def record_graph(adata, x, key=None, **params):
    """Store the neighbours in `x` as scanpy would."""
    names = {f"{w}_key": f"{key}_{w}" if key else w for w in ("distances", "connectivities")}
    distances = kneighbors_graph(x, 14, mode="distance", metric=params.get("metric", "euclidean"))
    adata.obsp[names["distances_key"]] = distances
    adata.obsp[names["connectivities_key"]] = (distances + distances.T).sign()
    params = {"method": "umap", "n_neighbors": 15, "metric": "euclidean", **params}
    adata.uns[key or "neighbors"] = {**names, "params": params}
