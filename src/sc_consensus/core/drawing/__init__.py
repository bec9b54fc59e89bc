"""Single layouts that serve as inputs or as a last step: of a graph, and Sammon's."""
