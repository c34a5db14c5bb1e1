"""Bodies in three dimensions."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.plot.colours import LINES
from jgeo.plot.cuts import core, core_edges
from jgeo.plot.gather import Comparison, Gathered, as_rows, gather
from jgeo.plot.page import Panel, page

LIGHT = (0.6, 0.8, 1.0)  # on faces that look east, north and up


def bodies(
    models: Comparison,
    mesh: Mesh | None = None,
    *,
    threshold: float | Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the cells beyond a threshold as solid bodies, seen from the south-east.

    Args:
        models: what `sections` takes, or rows as for `compare`.
        threshold: in the model's unit, one for all or by name. A negative one shows the cells below it.
            By default, halfway from each model's median to its extreme.
    """
    found = gather({"": models} if hasattr(models, "mesh") else as_rows(models), mesh, units)
    if found.mesh.ndim != 3:
        raise InputError(f"{found.mesh} is a profile; draw it with jgeo.plot.sections")
    given = threshold if isinstance(threshold, Mapping) else dict.fromkeys(found.names, threshold)
    grid = [
        [_panel(found, label, name, given.get(name)) for name in row] for label, row in found.rows.items()
    ]
    return page(grid, title)


def _panel(found: Gathered, label: str, name: str, level: float | None) -> Panel:
    model = found.rows[label][name][tuple(core(found.mesh)[::-1])]
    if level is None:
        middle = np.nanmedian(model)
        extreme = model.flat[np.nanargmax(np.abs(model - middle))]
        level, below = (middle + extreme) / 2, bool(extreme < middle)
    else:
        below = level < 0
    title = f"{label} {name} {'<' if below else '>'} {level:.3g} {found.units[name]}".strip()
    inside = model < level if below else model > level
    return Panel(partial(_draw, found.mesh, inside, LINES[5 if below else 4]), title, 0.8, projection="3d")


def _draw(mesh: Mesh, inside: np.ndarray, colour: str, ax: Any) -> None:
    edges, unit, _ = core_edges(mesh)
    faces = list(_faces(inside.T, edges))
    shades = np.repeat(LIGHT, list(map(len, faces)))[:, None] * to_rgb(colour)
    if inside.any():
        solid = Poly3DCollection(np.concatenate(faces), facecolors=shades, linewidths=0, antialiased=False)
        ax.add_collection3d(solid).set_rasterized(True)
    for axis, name, e in zip("xyz", mesh.coordinates, edges, strict=True):
        ax.set(**{f"{axis}lim": (e.min(), e.max())})
        getattr(ax, f"set_{axis}label")(f"{name} ({unit})", fontsize=9, labelpad=8)
    ax.set_box_aspect([np.ptp(e) for e in edges])
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=4)
    ax.view_init(25, -60)


def _faces(inside: np.ndarray, edges: list[np.ndarray]) -> Iterator[np.ndarray]:
    """For each axis, the corners of the faces between a cell inside and one outside."""
    for axis in range(3):
        cells = np.nonzero(np.diff(inside, axis=axis, prepend=False, append=False))
        steps = np.insert([[0, 0], [0, 1], [1, 1], [1, 0]], axis, 0, axis=1)
        yield np.stack(
            [e[i[:, None] + step] for e, i, step in zip(edges, cells, steps.T, strict=True)], axis=-1
        )
