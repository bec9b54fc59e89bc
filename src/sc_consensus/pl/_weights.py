"""How much each view counts: in each population, or in a whole map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._io.base.assays import assay_of_view
from ..core.base.arrays import Floats
from ._canvas import INK, Canvas, Target, bars_size, display_names, plain_axes, text_width
from ._colors import AMOUNT, ink_on, scale, view_palette
from ._diagnostic import ROW, Diagnostic
from ._labels import add_legend

_LEAST_LABELLED = 0.12  # a narrower part of a bar has no room for its number


class Shares(Diagnostic):
    """Each view's share of a cell, where a cell's shares sum to 1."""

    lowest_first = False

    def colors(self, values: Floats, tail: float) -> dict[str, Any]:
        """Centre the scale on equal shares, and keep it wide, so that small differences look small."""
        equal = 1 / len(self.names)
        reach = max(np.abs(np.nanpercentile(values, [tail, 100 - tail]) - equal).max(), equal / 4)
        return {"cmap": scale(AMOUNT), "vmin": max(equal - reach, 0), "vmax": min(equal + reach, 1)}

    def groups_size(self, means: pd.DataFrame) -> tuple[float, float]:
        """Return the inches that `draw_groups` needs."""
        legend = ROW * -(-len(self.names) // 2)
        return 4.2 + text_width(means.index, "small"), 0.9 + legend + 1.1 * ROW * len(means)

    def draw_groups(self, ax: Any, means: pd.DataFrame, options: dict[str, Any]) -> None:
        """Split a bar per group among the views, and sort the groups by their leading view."""
        means = by_leading_view(means[self.names].fillna(0))
        palette = dict(zip(self.names, view_palette(len(self.names)), strict=True))
        rows, starts = np.arange(len(means)), means.cumsum(axis=1) - means
        for name, color in palette.items():
            bars = ax.barh(rows, means[name], 0.82, starts[name], color=color)
            labels = [f"{x:.0%}" if x >= _LEAST_LABELLED else "" for x in means[name]]
            ax.bar_label(bars, labels, label_type="center", fontsize="x-small", color=ink_on(color))
        ax.set_yticks(rows, list(means.index), fontsize="small")
        ax.set_xticks([0, 0.5, 1], ["0%", "50%", "100%"], fontsize="small")
        ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel=f"mean {self.label}")
        ax.tick_params(axis="y", length=0)
        ax.spines[:].set_visible(False)
        ax.grid(False)
        add_legend(ax, palette, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def by_modality(values: Floats, names: list[str]) -> tuple[Floats, list[str]]:
    """Add up the shares of a modality's normalisations, in a cells × views matrix."""
    codes, merged = pd.factorize(pd.Index([name_of_family(name) for name in names]))
    return (values, names) if len(merged) == 1 else (values @ np.eye(len(merged))[codes], [*merged])


def name_of_family(name: str) -> str:
    """Return a view's name, or one name for all normalisations of the same counts."""
    modality, colon, entry = name.rpartition(":")
    assay = assay_of_view(entry)
    return f"{modality}{colon}X_rep_*" if assay and len(assay.keys) > 1 else name


def share_labels(names: list[str]) -> list[str]:
    """Label the columns of `by_modality`, by their modality alone if each has a different one."""
    modalities = [name.rpartition(":")[0] for name in names]
    if all(modalities) and len(set(modalities)) == len(names):
        return modalities
    return [name.replace("rep_*", "normalised counts") for name in display_names(names)]


def by_leading_view(means: pd.DataFrame) -> pd.DataFrame:
    """Sort groups × views by the view with the largest share, from the first view to the last."""
    shares = means.to_numpy()
    leader, lead = shares.argmax(axis=1), shares.max(axis=1)
    return means.iloc[np.lexsort((np.where(leader == shares.shape[1] - 1, lead, -lead), leader))]


def global_weights(record: Mapping[str, Any], ax: Target) -> Canvas:
    """Draw the weights of a tool that has one per view: as curves if they changed, else as bars."""
    if "weights" not in record:
        raise ValueError(
            f"The result of `sct.tl.{record['tool']}` has no view weights to plot. Set `key` to the "
            "result of a tool that weights its views, such as `sct.tl.neighbors` or `sct.tl.multisne`."
        )
    names, final = display_names(record["views"]), np.asarray(record["weights"])
    order = np.argsort(-final, kind="stable")
    history = record.get("history")
    if np.any(record.get("votes", 0)):
        # In the consensus map, an input map may only rank neighbours.
        roles = {"in finding neighbours and distances": final}
        canvas = _two_roles(names, roles | {"in ranking those neighbours": record["votes"]}, ax)
    elif "near_weights" in record:
        roles = {"for near cells": record["near_weights"]}
        canvas = _two_roles(names, roles | {"for large distances": record["far_weights"]}, ax)
    elif not isinstance(history, Mapping) or not np.ptp(history["weights"], axis=0).any():
        canvas = Canvas(1, ax, size=bars_size(names))
        canvas.axes[0].barh(
            range(len(names)),
            final[order[::-1]],
            color=INK,
            tick_label=[names[v] for v in order[::-1]],
        )
        canvas.axes[0].set_xlabel("weight in the map")
    else:
        from matplotlib import colormaps

        canvas = Canvas(1, ax, size=(5.4 + text_width(names), max(3.2, ROW * len(names) + 0.6)))
        palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
        for rank, view in enumerate(order):
            label = f" {names[view]}  {final[view]:.3f}"
            canvas.axes[0].plot(
                history["step"],
                history["weights"][:, view],
                color=palette(rank % palette.N),
                label=label,
            )
        canvas.axes[0].set(xlabel="step of the optimisation", ylabel="weight in the map")
        canvas.axes[0].legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="small",
            labelspacing=0.3,
        )
    plain_axes(canvas.axes[0])
    return canvas


def _two_roles(names: list[str], roles: Mapping[str, Floats], ax: Target) -> Canvas:
    """Draw two bars for each view: its weights in the two `roles`."""
    width, height = bars_size(names)
    canvas = Canvas(1, ax, size=(width, 1.4 * height))
    panel, rows = canvas.axes[0], np.arange(len(names))
    palette = dict(zip(roles, view_palette(2), strict=True))
    for shift, values, color in zip((-0.2, 0.2), roles.values(), palette.values(), strict=True):
        panel.barh(rows + shift, values, 0.4, color=color)
    panel.set_yticks(rows, names)
    panel.set(xlabel="weight", ylim=(len(rows) - 0.5, -0.5))
    add_legend(panel, palette, loc="lower center", bbox_to_anchor=(0.5, 1))
    return canvas
