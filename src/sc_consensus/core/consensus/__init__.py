"""The consensus map: t-SNE on voted neighbours, pulled towards the ranks of the true distances."""
