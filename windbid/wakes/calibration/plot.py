"""The held-back measurements by direction, with the model before and after."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from windbid.wakes.calibration.ratios import WHOLE_FARM
from windbid.wakes.calibration.study import Calibration

MOST_PANELS = 6
GAP_DEG = 10
"""Lines are broken where no direction was held back."""


def plot_by_direction(calibration: Calibration, names: Sequence[str] | None) -> Figure:
    """A panel for the farm, or for each of some turbines spread over the layout's order."""
    model, ratios = calibration.held_back, calibration.held_back.ratios
    values = {
        "measured": ratios.measured,
        "before": model(calibration.start),
        "after": model(calibration.fit.tuning),
    }
    weighted = pd.DataFrame(values).mul(ratios.weight, axis=0).assign(weight=ratios.weight)
    sums = weighted.groupby([ratios.turbine, ratios.direction_deg]).sum()
    means = sums.div(sums["weight"], axis=0)
    turbines = np.unique(ratios.turbine)
    shown = turbines[:: -(-len(turbines) // MOST_PANELS)]

    figure = Figure((9, 1.6 + 1.7 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, turbine in zip(panels, shown, strict=True):
        rows = means.loc[turbine]
        direction_deg = rows.index.to_numpy()
        gaps = np.flatnonzero(np.diff(direction_deg) > GAP_DEG) + 1
        axes.plot(direction_deg, rows["measured"], "o", color="black", ms=3, label="measured")
        for name, colour in (("before", "tab:orange"), ("after", "tab:blue")):
            line = (
                np.insert(each, gaps, np.nan) for each in (direction_deg, rows[name].to_numpy())
            )
            axes.plot(*line, ".-", color=colour, ms=2, lw=1.2, label=name)
        label = f"turbine {names[turbine] if names else turbine}"
        axes.set_ylabel("farm" if turbine == WHOLE_FARM else label.replace("$", r"\$"))
    panels[0].set_title("Power ratios that were held back", loc="left")
    panels[-1].set_xlabel("measured wind direction, degrees")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure
