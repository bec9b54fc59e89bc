"""The consensus map: t-SNE on re-ranked neighbours, pulled towards the ranks of the true distances."""
