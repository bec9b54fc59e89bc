"""The only code that knows AnnData and MuData.

Data goes one way: `describe` an object, `choose` sources from the description, `read` them into
arrays, and `store` a result.
"""

from .base.containers import Data
from .choose import defaults
from .choose.announcing import announce
from .choose.caveats import caveats
from .choose.choice import Needs
from .choose.corrections import lost_corrections
from .choose.keys import Key, Keys, View, find, resolve, resolve_all, stored_views
from .choose.reference import Reference, common_reference, own_reference
from .choose.sources import Source, short_name, without
from .describe.description import Description, describe
from .describe.part import Part
from .describe.records import Record
from .query.views import read_as_recorded, read_query, with_coordinates
from .read.columns import (
    cell_values,
    likely_labels,
    obs_column,
    obs_groups,
    palette_of,
    stated_depths,
    values_if_any,
)
from .read.inputs import Inputs, load_sources
from .read.reference import load_reference, restricted_to_map
from .read.views import (
    on_absent,
    on_combining,
    read_cells,
    read_map_and_reference,
    read_reference,
    read_views,
    read_with_reference,
)
from .read.whole import read_matrix
from .store.changes import (
    differs_from,
    fingerprint_of,
    is_unchanged,
    out_of_date,
    outdated_columns,
    outdated_maps,
)
from .store.stored import (
    check_version,
    shown_matrix,
    shown_result,
    stored_map,
    stored_matrix,
    stored_result,
)
from .store.write import (
    Output,
    Prepared,
    Result,
    add_embeddings,
    add_views,
    check_target,
    on_collapse,
)

__all__ = [
    "Data",
    "Description",
    "Inputs",
    "Key",
    "Keys",
    "Needs",
    "Output",
    "Part",
    "Prepared",
    "Record",
    "Reference",
    "Result",
    "Source",
    "View",
    "add_embeddings",
    "add_views",
    "announce",
    "caveats",
    "cell_values",
    "check_target",
    "check_version",
    "common_reference",
    "defaults",
    "describe",
    "differs_from",
    "find",
    "fingerprint_of",
    "is_unchanged",
    "likely_labels",
    "load_reference",
    "load_sources",
    "lost_corrections",
    "obs_column",
    "obs_groups",
    "on_absent",
    "on_collapse",
    "on_combining",
    "out_of_date",
    "outdated_columns",
    "outdated_maps",
    "own_reference",
    "palette_of",
    "read_as_recorded",
    "read_cells",
    "read_map_and_reference",
    "read_matrix",
    "read_query",
    "read_reference",
    "read_views",
    "read_with_reference",
    "resolve",
    "resolve_all",
    "restricted_to_map",
    "short_name",
    "shown_matrix",
    "shown_result",
    "stated_depths",
    "stored_map",
    "stored_matrix",
    "stored_result",
    "stored_views",
    "values_if_any",
    "with_coordinates",
    "without",
]
