"""The quality-control figure."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jgeo.plot.page import new_figure

if TYPE_CHECKING:
    from jgeo.processing.quality import Quality


def quality(report: "Quality") -> Figure:
    """Draw the fourth difference of every reading and the base station's record, with what was flagged."""
    panels = 1 if report.base is None else 2
    figure = new_figure(figsize=(9, 0.5 + 3 * panels), layout="constrained")
    axes = figure.subplots(panels, squeeze=False)
    ax, samples = axes[0, 0], report.samples
    fourth = samples.fourth_difference.to_numpy()
    ax.plot(fourth, color="0.45", linewidth=0.4)
    ax.axhspan(-report.noise_limit, report.noise_limit, color="#56B4E9", alpha=0.25, label="within the limit")
    for flag, marker, colour in (("noisy", ".", "#E69F00"), ("spike", "x", "#D55E00")):
        rows = np.flatnonzero(samples[flag])
        ax.plot(rows, np.nan_to_num(fourth[rows]), marker, color=colour, label=f"{flag} ({len(rows):,})")
    ax.set_yscale("symlog", linthresh=report.noise_limit)
    ax.set(xlabel="row of the table", ylabel="fourth difference (nT)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)

    if (base := report.base) is not None:
        ax = axes[1, 0]
        hours = (base.time - base.time.iloc[0] // 86_400 * 86_400) / 3600
        ax.plot(hours, base.magnetic, color="k", linewidth=0.8)
        for flags, label, colour, band in (
            (base.disturbed, "disturbed", "#56B4E9", (0, 0.5)),
            (base.storm == 1, "minor storm", "#E69F00", (0.5, 1)),
            (base.storm == 2, "major storm", "#D55E00", (0.5, 1)),
        ):
            ax.fill_between(
                hours,
                *band,
                where=flags,
                color=colour,
                alpha=0.3,
                label=label,
                transform=ax.get_xaxis_transform(),
            )
        ax.set(xlabel="hours from the first midnight", ylabel="base station (nT)")
        ax.ticklabel_format(useOffset=False)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure
