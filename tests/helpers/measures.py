"""Measures of maps and graphs that share no code with the package."""

import random

import igraph
import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.neighbors import NearestNeighbors


def nearest(x, k=10):
    return (
        NearestNeighbors(n_neighbors=k).fit(np.asarray(x, float)).kneighbors(return_distance=False)
    )


def purity(x, labels, k=10):
    labels = np.asarray(labels)
    return (labels[nearest(x, k)] == labels[:, None]).mean()


def edge_purity(graph, labels):
    """Per cell, the share of its stored edges that reach its own label."""
    labels, edges = np.asarray(labels), sparse.coo_matrix(graph)
    return np.bincount(edges.row, labels[edges.row] == labels[edges.col]) / np.bincount(edges.row)


def leiden(connectivities, resolutions=(0.3, 0.6, 1.0), seed=0):
    """Return igraph's clusters at each resolution."""
    edges = sparse.triu(connectivities).tocoo()
    graph = igraph.Graph(edges.shape[0], np.column_stack([edges.row, edges.col]).tolist())
    igraph.set_random_number_generator(random.Random(seed))
    weights = edges.data.tolist()
    found = [graph.community_leiden("modularity", weights, resolution=r) for r in resolutions]
    return [np.array(clusters.membership) for clusters in found]


def leiden_ari(connectivities, labels, seed=0):
    return np.mean([adjusted_rand_score(labels, c) for c in leiden(connectivities, seed=seed)])


def overlap(a, b):
    return (a[:, :, None] == b[:, None, :]).any(axis=2).mean()


def knn(y, x):
    return overlap(nearest(y), nearest(x))


def cpd(y, x, seed=0):
    rows = np.random.default_rng(seed).permutation(len(y))[:1000]
    return spearmanr(pdist(y[rows]), pdist(x[rows]))[0]


def fill(y):
    low, side = y.min(axis=0), np.ptp(y, axis=0).max()
    return np.mean(np.histogram2d(*((y - low) / side).T, bins=50, range=[(0, 1)] * 2)[0] > 0)


def torn(y, x):
    far = np.quantile(pdist(y[np.random.default_rng(0).permutation(len(y))[:2000]]), 0.2)
    return np.mean(np.linalg.norm(y[:, None] - y[nearest(x)], axis=2) > far)


def mantel(a, b):
    rows = np.random.default_rng(0).permutation(len(a))[:2000]
    return np.corrcoef(pdist(a[rows]), pdist(b[rows]))[0, 1]


def kmeans_nmi(y, labels):
    clusters = KMeans(len(set(labels)), n_init=10, random_state=0).fit_predict(y)
    return normalized_mutual_info_score(labels, clusters)


def standardised(x):
    x = np.asarray(x, float) - np.mean(x, axis=0, dtype=float)
    return x / np.sqrt(np.square(x).sum(axis=1).mean())


def finite_differences(function, x, step=1e-5):
    x, gradient = np.array(x, float), np.zeros(np.shape(x))
    for at in np.ndindex(x.shape):
        move = np.zeros_like(x)
        move[at] = step
        gradient[at] = (function(x + move) - function(x - move)) / (2 * step)
    return gradient


def relative_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)
