"""A map with a false split, and the text of its report."""

import html
import re

import numpy as np

from helpers.cells import annotated


def split_umap(n=600):
    """Three types, of which the map splits the first into two islands at random."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 3
    pca = 12 * np.eye(10)[labels] + rng.normal(size=(n, 10))
    islands = np.where(np.arange(n) % 6 == 3, 3, labels)
    umap = 15 * np.array([[0, 0], [1, 0], [0, 1], [1.5, 1.5]])[islands] + pca[:, 3:5]
    return annotated({"pca": pca, "umap": umap}, labels)


def section(path, name):
    """Return the plain text of one section."""
    page = re.sub("<script.*?</script>", "", path.read_text("utf-8"), flags=re.S)
    found = re.search(f'<section id="{name}"[^>]*>(.*?)</section>', page, re.S)
    return found and " ".join(html.unescape(re.sub("<[^>]*>", " ", found[1])).split())
