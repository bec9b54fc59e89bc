"""Several modalities as one: how much signal each holds, and their joint neighbours."""
