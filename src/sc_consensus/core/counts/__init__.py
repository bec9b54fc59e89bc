"""From counts: normalisations, their principal components, and held-out molecules."""
