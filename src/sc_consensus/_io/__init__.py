"""The only code that knows AnnData and MuData: keys to aligned views, and results to slots."""

from .columns import cell_values, obs_column, obs_groups, palette_of
from .containers import Data, check_container
from .defaults import announced, default_keys, embedding_keys, main_keys, map_keys
from .keys import Key, Keys, View, short_name, without
from .matrices import needs_coordinates
from .read import Inputs, read_cells, read_matrix, read_views
from .reference import read_reference, read_reference_view, read_with_reference
from .slots import recorded_maps
from .stored import (
    check_version,
    first_map,
    read_as_recorded,
    read_query,
    stored_basis,
    stored_matrix,
    stored_result,
    stored_views,
)
from .write import Output, Result, add_embeddings, check_target

__all__ = [
    "Data",
    "Inputs",
    "Key",
    "Keys",
    "Output",
    "Result",
    "View",
    "add_embeddings",
    "announced",
    "cell_values",
    "check_container",
    "check_target",
    "check_version",
    "default_keys",
    "embedding_keys",
    "first_map",
    "main_keys",
    "map_keys",
    "needs_coordinates",
    "obs_column",
    "obs_groups",
    "palette_of",
    "read_as_recorded",
    "read_cells",
    "read_matrix",
    "read_query",
    "read_reference",
    "read_reference_view",
    "read_views",
    "read_with_reference",
    "recorded_maps",
    "short_name",
    "stored_basis",
    "stored_matrix",
    "stored_result",
    "stored_views",
    "without",
]
