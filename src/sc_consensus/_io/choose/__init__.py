"""From keys, or from the defaults, to sources. These are plain functions of a description."""
