"""From counts of genes, peaks or antibodies to their components; and held-out molecules."""
