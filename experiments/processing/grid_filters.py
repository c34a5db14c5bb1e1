"""Grid filters against directly modelled fields, and against Harmonica's filters."""

import warnings

import harmonica
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from experiments.common import print_table, save_figure
from jgeo import processing
from jgeo.plot import shaded_map

FIELD = (-50.0, 7.0)
REMANENCE = (-35.0, 60.0)
NODES = {"northing": np.arange(-3600.0, 3601, 40), "easting": np.arange(-3500.0, 3500, 50)}
SPHERES = {(-450, -200, -350): 2e8, (450, 300, -450): 3e8, (450, 700, -600): 6e8}  # centre: A m²


def modelled(
    field: tuple[float, float] = FIELD,
    magnetisation: tuple[float, float] | None = None,
    shift: np.ndarray | tuple[float, float, float] = (0, 0, 0),
) -> xr.DataArray:
    """The closed-form anomaly of three spheres, with the stations moved by `shift`."""
    stations = np.stack(np.broadcast_arrays(NODES["easting"], NODES["northing"][:, None], 0), -1) + shift
    f, m = (np.array(harmonica.magnetic_angles_to_vec(1, *a)) for a in (field, magnetisation or field))
    total = np.zeros(stations.shape[:2])
    for centre, moment in SPHERES.items():
        r = stations - centre
        squared = np.sum(r**2, axis=-1)
        total += 100 * moment * (3 * (r @ f) * (r @ m) - squared * (f @ m)) / squared**2.5
    return xr.DataArray(total, NODES)


def error(result: xr.DataArray, truth: xr.DataArray) -> float:
    """The largest difference in the middle three quarters of each axis, in % of the peak."""
    inner = {"northing": slice(-2700, 2700), "easting": slice(-2625, 2625)}
    return float(100 * abs(result - truth).sel(inner).max() / abs(truth).max())


def comparisons() -> pd.DataFrame:
    grid, remanent, pole = modelled(), modelled(FIELD, REMANENCE), modelled((90, 0))
    ahead, behind = ([modelled(shift=sign * step) for step in np.eye(3)] for sign in (0.5, -0.5))
    east, north, up = (a - b for a, b in zip(ahead, behind, strict=True))
    across = (east**2 + north**2) ** 0.5
    signal = (across**2 + up**2) ** 0.5
    strong = signal > 0.02 * signal.max()  # an angle means little where there is no gradient

    def padded(source: xr.DataArray) -> xr.DataArray:
        """Harmonica leaves padding to its user."""
        wide = np.pad(source.values, 100, "linear_ramp")
        return xr.DataArray(
            wide, {d: n[0] + (n[1] - n[0]) * np.arange(-100, len(n) + 100) for d, n in NODES.items()}
        )

    def dip(upward: xr.DataArray, horizontal: xr.DataArray) -> xr.DataArray:
        return upward.copy(data=np.degrees(np.arctan2(-upward, horizontal)))

    # Harmonica's own analytic signal and tilt take finite differences, so its FFT derivatives stand in.
    p, h, wide = processing, harmonica, padded(grid)
    with warnings.catch_warnings(action="ignore"):
        peer_east, peer_north = (
            h.derivative_easting(wide, method="fft"),
            h.derivative_northing(wide, method="fft"),
        )
        peer_across, peer_up = (peer_east**2 + peer_north**2) ** 0.5, h.derivative_upward(wide)
        cases = {
            "upward 200 m": (
                p.upward_continue(grid, 200),
                modelled(shift=(0, 0, 200)),
                h.upward_continuation(wide, 200),
            ),
            "to the pole": (p.reduce_to_pole(grid, FIELD), pole, h.reduction_to_pole(wide, *FIELD)),
            "to the pole, remanent": (
                p.reduce_to_pole(remanent, FIELD, magnetisation=REMANENCE),
                pole,
                h.reduction_to_pole(padded(remanent), *FIELD, *REMANENCE),
            ),
            "east": (p.derivative(grid, "east"), east, peer_east),
            "north": (p.derivative(grid, "north"), north, peer_north),
            "up": (p.derivative(grid, "up"), up, peer_up),
            "second vertical": (
                p.derivative(grid, "down", order=2),
                4 * (ahead[2] - 2 * grid + behind[2]),
                h.derivative_upward(wide, order=2),
            ),
            "horizontal gradient": (p.horizontal_gradient(grid), across, peer_across),
            "analytic signal": (p.analytic_signal(grid), signal, (peer_across**2 + peer_up**2) ** 0.5),
            "tilt": (
                p.tilt(grid).where(strong),
                dip(up, across),
                dip(peer_up, peer_across),
            ),
        }
    return pd.DataFrame(
        {
            "filter": name,
            "against the model, %": error(ours, truth),
            "against Harmonica, %": error(ours, peer.sel(NODES, method="nearest").assign_coords(NODES)),
        }
        for name, (ours, truth, peer) in cases.items()
    )


def main() -> None:
    print_table(comparisons())
    grid = modelled().assign_attrs(units="nT")
    pole = processing.reduce_to_pole(grid, FIELD)
    maps = {"anomaly": grid, "reduced to the pole": pole}
    maps |= {"analytic signal": processing.analytic_signal(grid), "tilt, at the pole": processing.tilt(pole)}
    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="compressed")
    for ax, (title, values) in zip(axes.flat, maps.items(), strict=True):
        shaded_map(values, title=title, limits=(float(values.min()), float(values.max())), ax=ax)
    save_figure(figure, "grid_filters")


if __name__ == "__main__":
    main()
