"""The processing chain on simulated surveys with known errors, and levelling without ties beside a dyke."""

from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from experiments.common import print_table, save_figure
from jgeo import processing
from jgeo.plot import quality, shaded_map

SIZE, PEAK, DEPTH = 10_000.0, 100.0, 150.0


def chain(seed: int) -> tuple[dict[str, Any], pd.DataFrame]:
    """Nothing is given to the chain but the raw readings and the base record."""
    lines, base = processing.simulate_flight(jax.random.key(seed))
    flagged = processing.check_quality(lines, base=base).samples.spike
    channel = processing.correct_diurnal(lines, processing.remove_spikes(lines), base=base)
    lag = processing.estimate_lag(lines, channel)
    channel = processing.correct_lag(lines, channel, lag=lag)
    channel = processing.correct_heading(lines, channel, offsets=processing.estimate_heading(lines, channel))
    channel = processing.level(lines, processing.remove_igrf(lines, channel)).levelled
    lines = lines.assign(raw=processing.remove_igrf(lines), processed=channel)

    # A survey's overall level is arbitrary, so errors are measured about their mean.
    before, after = ((lines[name] - lines.true_anomaly).std() for name in ("raw", "processed"))
    row = {"seed": seed, "lag, s": lag, "spikes": np.count_nonzero(lines.true_spike)}
    row |= {"found": flagged[lines.true_spike != 0].sum(), "false": flagged[lines.true_spike == 0].sum()}
    return row | {"RMS before": before, "RMS after": after, "removed, %": 100 * (1 - after / before)}, lines


def without_ties(seed: int, share: float) -> tuple[dict[str, Any], pd.DataFrame]:
    """Level errors of 5 nT, and a dyke right under the middle line for `share` of its length."""
    lines, _ = processing.simulate_flight(
        jax.random.key(seed), size=SIZE, ties=0, diurnal=0, lag=0, heading=0, spikes=0
    )
    x, y = (lines[c] - lines[c].mean() for c in ("easting", "northing"))
    ends = 1 if share == 1 else 1 / (1 + np.exp((x.abs() - share * SIZE / 2) / DEPTH))
    dyke = PEAK * DEPTH**2 / (y**2 + DEPTH**2) * ends
    lines = lines.assign(raw=processing.remove_igrf(lines) + dyke)
    lines["processed"] = processing.level(lines, "raw", method="microlevel").levelled

    before, after = (lines[name] - lines.true_anomaly - dyke for name in ("raw", "processed"))

    def line_to_line(error: pd.Series) -> float:
        rows = error.to_numpy().reshape(lines.line.nunique(), -1).copy()
        rows[1::2] = rows[1::2, ::-1]  # flown the other way
        return np.diff(rows, axis=0).std()

    crest = dyke > 0.9 * PEAK
    return {
        "dyke's share of the line": share,
        "line-to-line error removed, %": 100 * (1 - line_to_line(after) / line_to_line(before)),
        "RMS error removed, %": 100 * (1 - after.std() / before.std()),
        "dyke kept, %": 100 * (1 + (after[crest].mean() - after.mean()) / dyke[crest].mean()),
    }, lines


def main() -> None:
    chains = [chain(seed) for seed in range(5)]
    print_table([row for row, _ in chains])
    untied = [without_ties(seed, share) for share in (0.6, 1.0) for seed in range(10)]
    print("\nWithout ties, ten surveys each:")
    print(
        pd.DataFrame([r for r, _ in untied])
        .groupby("dyke's share of the line")
        .agg(["mean", "min"])
        .round(1)
        .T
    )

    figure, axes = plt.subplots(2, 2, figsize=(11, 9), layout="compressed")
    for row, lines, label in ((axes[0], chains[0][1], "all errors"), (axes[1], untied[-1][1], "no ties")):
        for ax, name in zip(row, ("raw", "processed"), strict=True):
            grid = processing.grid_lines(lines, name).assign_attrs(units="nT")
            shaded_map(
                grid, lines if name == "raw" else None, title=f"{label}: {name}", limits=(-60, 140), ax=ax
            )
    save_figure(figure, "simulated_flight")
    lines, base = processing.simulate_flight(jax.random.key(0), diurnal=40)
    save_figure(quality(processing.check_quality(lines, base=base)), "simulated_flight_quality")


if __name__ == "__main__":
    main()
