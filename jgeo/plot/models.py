"""Sections through models: alone, side by side, and of their cross-gradient."""

from collections.abc import Mapping, Sequence
from numbers import Real

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.couplings import cross_gradient_size
from jgeo.plot.colours import scale_of
from jgeo.plot.cuts import Cut, cuts, parallel_cuts
from jgeo.plot.gather import Comparison, Gathered, Models, as_rows, gather, in_rock
from jgeo.plot.marks import marked, thresholded, with_arrows
from jgeo.plot.page import Panel, Rows, page

Limits = Mapping[str, tuple[float, float]]
Outline = Mapping[str, ArrayLike] | ArrayLike
Threshold = Mapping[str, float] | float

SLICES_IN_A_ROW = 3


def sections(
    models: Models,
    mesh: Mesh | None = None,
    *,
    at: Sequence[float] | None = None,
    units: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    outline: Outline | None = None,
    threshold: Threshold | None = None,
    title: str | None = None,
) -> Figure:
    """Draw each model: a profile's section, or in 3D a plan and two sections. Air is grey.

    A result's drill samples are drawn as dots, and what its `uncertainty` found unseen is hatched.

    Args:
        models: a result, a joint result, or {name: model}. Vectors are drawn as their length, with arrows
            for the part in the plane. On a profile, a plain array's are taken along a northward line.
        mesh: needed only for plain arrays.
        at: in 3D, the (easting, northing, elevation) to cut through. By default the largest anomaly.
        units: by name. Results, and the usual names such as "density", bring their own.
        limits: the ends of the colour scale, by name.
        outline: a true model, or one a name, whose boundaries are drawn on top.
        threshold: show only the cells above it, or below a negative one; one for all, or by name.
    """
    return page(section_rows(gather({"": models}, mesh, units), at, limits, outline, threshold), title)


def slices(
    models: Models,
    mesh: Mesh | None = None,
    *,
    across: str = "elevation",
    at: int | Sequence[float] = 6,
    units: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    outline: Outline | None = None,
    threshold: Threshold | None = None,
    title: str | None = None,
) -> Figure:
    """Draw parallel slices through each 3D model, on one colour scale a model.

    Args:
        across: the coordinate that each slice holds fixed: "elevation", "northing" or "easting".
        at: its values in metres, or a number of slices to spread evenly.
        models, mesh, units, limits, outline, threshold: as for `sections`.
    """
    found = gather({"": models}, mesh, units)
    planes = parallel_cuts(found.mesh, across, at)
    each = [_panels(found, name, planes, limits, outline, threshold)[""] for name in found.names]
    starts = range(0, len(planes), SLICES_IN_A_ROW)
    barred = [[panel._replace(scale=panels[-1].scale) for panel in panels] for panels in each]
    return page([panels[i : i + SLICES_IN_A_ROW] for panels in barred for i in starts], title)


def section_rows(
    found: Gathered,
    at: Sequence[float] | None = None,
    limits: Limits | None = None,
    outline: Outline | None = None,
    threshold: Threshold | None = None,
) -> Rows:
    (models,) = found.rows.values()
    planes = cuts(found.mesh, models.values(), at)
    return [_panels(found, name, planes, limits, outline, threshold)[""] for name in models]


def compare(
    rows: Comparison,
    mesh: Mesh | None = None,
    *,
    at: Sequence[float] | None = None,
    units: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    outline: Outline | None = None,
    threshold: Threshold | None = None,
    title: str | None = None,
) -> Figure:
    """Draw sets of models one under another, with one colour scale a property.

    In 3D each model gets a plan and a west-east section, by default through the first row's largest anomaly.

    Args:
        rows: {row label: models}, such as {"true": truth, "separate": joint.separate, "joint": joint}.
            A joint result alone gives its separate and joint rows.
        mesh, at, units, limits, outline, threshold: as for `sections`.
    """
    found = gather(as_rows(rows), mesh, units)
    planes = cuts(found.mesh, next(iter(found.rows.values())).values(), at)[:2]
    columns = [_panels(found, name, planes, limits, outline, threshold) for name in found.names]
    blanks = [
        [p._replace(draw=_blank, title="", scale=None) for p in next(iter(c.values()))] for c in columns
    ]
    grid = [
        [panel for column, blank in zip(columns, blanks, strict=True) for panel in column.get(label, blank)]
        for label in found.rows
    ]
    return page(grid, title)


def cross_gradient(
    rows: Comparison, mesh: Mesh | None = None, *, at: Sequence[float] | None = None, title: str | None = None
) -> Figure:
    """Map |τ| = |∇a × ∇b| for each pair of models, separate beside joint on one colour scale.

    Args:
        rows, mesh, at: as for `compare`.
    """
    found, grid = gather(as_rows(rows), mesh), []
    for a, b in found.pairs():
        sizes = {
            label: in_rock(_size(np.nan_to_num(row[a]), np.nan_to_num(row[b]), found.mesh), found.mesh, "τ")
            for label, row in found.rows.items()
            if a in row and b in row
        }
        planes = cuts(found.mesh, sizes.values(), at)[:2]
        unit = " · ".join(filter(None, (found.units[a], found.units[b])))
        scale = scale_of([cut.of(size) for cut in planes for size in sizes.values()], f"{unit} / m²".strip())
        scale = scale._replace(cmap=colormaps["magma_r"])
        pair = f" of {a} and {b}" * (len(found.names) > 2)
        titles = {k: f"{k} |τ|{pair}, RMS {np.sqrt(np.nanmean(v**2)):.2g}".strip() for k, v in sizes.items()}
        grid += [[cut.panel(size, titles[label], scale) for label, size in sizes.items()] for cut in planes]
    return page(grid, title)


_size = eqx.filter_jit(cross_gradient_size)


def _panels(
    found: Gathered,
    name: str,
    planes: list[Cut],
    limits: Limits | None,
    outline: Outline | None,
    threshold: Threshold | None,
) -> dict[str, list[Panel]]:
    """One property's panels in each row that has it."""
    models = {label: row[name] for label, row in found.rows.items() if name in row}
    shown = [cut.of(model) for cut in planes for model in models.values()]
    scale = scale_of(shown, found.units[name], (limits or {}).get(name))
    truth = outline.get(name) if isinstance(outline, Mapping) else outline
    edges = None if truth is None else in_rock(truth, found.mesh, "outline")
    level = threshold.get(name) if isinstance(threshold, Mapping) else threshold
    if level is not None and not (isinstance(level, Real) and np.isfinite(level)):
        raise InputError(f"the threshold is {level!r}; give a finite value of the model")

    def panel(label: str, cut: Cut) -> Panel:
        bare = cut.panel(models[label], f"{label} {name}".strip(), scale, edges, cut is planes[-1])
        result = found.results.get((label, name))
        if level is not None:
            bare = thresholded(bare, cut, models[label], level)
        if (label, name) in found.vectors:
            bare = with_arrows(bare, cut, found.vectors[label, name], result)
        return marked(bare, cut, result, scale)

    return {label: [panel(label, cut) for cut in planes] for label in models}


def _blank(ax: Axes) -> None:
    ax.set_axis_off()
