"""The only code that knows AnnData and MuData: keys to aligned views, and results to slots."""

from .base.columns import cell_values, obs_column, obs_groups, palette_of
from .base.containers import Data, check_container
from .base.matrices import needs_coordinates
from .base.slots import recorded_maps
from .choose.choice import announced, as_recorded, described, listed, name_of, stored_views, without
from .choose.defaults import (
    default_keys,
    embedding_keys,
    main_keys,
    map_keys,
    representation_keys,
    unreduced,
)
from .choose.keys import Key, Keys, View, short_name
from .choose.reference_views import (
    ReferenceViews,
    default_reference_views,
    main_reference_views,
    own_reference_views,
)
from .query.views import read_as_recorded, read_query, with_coordinates
from .read.reference import read_reference, read_reference_view, read_with_reference
from .read.views import Inputs, read_cells, read_matrix, read_views, warn_of_absent
from .store.changes import (
    change_behind,
    differs_from,
    fingerprint_of,
    is_unchanged,
    record_of,
    warn_of_change,
)
from .store.stored import (
    check_result,
    check_version,
    first_map,
    shown_result,
    stored_basis,
    stored_matrix,
    stored_result,
)
from .store.write import Output, Prepared, Result, add_embeddings, add_views, check_target

__all__ = [
    "Data",
    "Inputs",
    "Key",
    "Keys",
    "Output",
    "Prepared",
    "ReferenceViews",
    "Result",
    "View",
    "add_embeddings",
    "add_views",
    "announced",
    "as_recorded",
    "cell_values",
    "change_behind",
    "check_container",
    "check_result",
    "check_target",
    "check_version",
    "default_keys",
    "default_reference_views",
    "described",
    "differs_from",
    "embedding_keys",
    "fingerprint_of",
    "first_map",
    "is_unchanged",
    "listed",
    "main_keys",
    "main_reference_views",
    "map_keys",
    "name_of",
    "needs_coordinates",
    "obs_column",
    "obs_groups",
    "own_reference_views",
    "palette_of",
    "read_as_recorded",
    "read_cells",
    "read_matrix",
    "read_query",
    "read_reference",
    "read_reference_view",
    "read_views",
    "read_with_reference",
    "record_of",
    "recorded_maps",
    "representation_keys",
    "short_name",
    "shown_result",
    "stored_basis",
    "stored_matrix",
    "stored_result",
    "stored_views",
    "unreduced",
    "warn_of_absent",
    "warn_of_change",
    "with_coordinates",
    "without",
]
