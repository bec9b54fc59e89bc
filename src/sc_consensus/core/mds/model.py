"""A fitted map, against which any cell can be placed."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import BLOCK, map_rows
from ..base.views import Views
from .cleaning import Cleaning
from .lens import Lens
from .objective import Anchors
from .placement import Descent, place_cells


@dataclass(frozen=True)
class Model:
    """Anchors, their places in the map, and the views' weights and scalings.

    The `descent` that placed the map's own cells must also place new ones, or a cell that is projected
    into its own map would not always land on itself.
    """

    lens: Lens
    anchors: Anchors
    layout: Floats
    weights: Floats
    scalings: Floats
    cleaning: Cleaning | None = None
    descent: Descent = "newton"

    def place(self, views: Views) -> tuple[Floats, Floats]:
        """Return each cell's best place with the map held still, and its stress in each view.

        The place is that of the cleaned rows, and the stress that of the rows as given.
        """
        cleaned = self.cleaning(views) if self.cleaning else views
        places = np.empty((views.n_cells, self.layout.shape[1]), np.float32)
        stress = self._run(cleaned, places, self.descent)
        pairs = zip(cleaned.arrays, views.arrays, strict=True)
        differs = [(new != old).any(axis=1) for new, old in pairs if new is not old]
        if len(changed := np.flatnonzero(np.any(differs, axis=0))):
            stress[changed] = self.stress(views.take(changed), places[changed])
        return places, np.where(views.present, stress, np.nan)

    def stress(self, views: Views, places: Floats) -> Floats:
        """Return the stress in each view of cells at given `places`."""
        return self._run(views, np.array(places, np.float32, order="C"), "none")

    def _run(self, views: Views, places: Floats, descent: Descent) -> Floats:
        fixed = self.anchors.at(self.layout, self.scalings, self.weights)

        def run(at: slice) -> Floats:
            rows = self.anchors.rescaled(self.lens(views.take(at)))
            return place_cells(fixed, rows, views.present[at], places[at], descent)

        stress = self.anchors.per_cell(map_rows(run, views.n_cells, BLOCK))
        return np.where(views.present, stress, np.nan)
