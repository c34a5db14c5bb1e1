"""The models on the page: bodies in 3D, slices, and uncertainty."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from jgeo.io.exports.placed import Layer, layers_of
from jgeo.joint.members import data_sets, members
from jgeo.joint.result import JointResult
from jgeo.physics.samples import SAMPLED
from jgeo.plot.colours import Scale, scale_of
from jgeo.plot.cuts import FLATTEST, cuts
from jgeo.plot.spread import CHANCE
from jgeo.plot.traveltimes import coverage
from jgeo.plot.units import HOST, ROCKS
from jgeo.priors.units import units_of
from jgeo.report import markup as m
from jgeo.report.cells import Cells
from jgeo.report.markup import Markup, number, tag
from jgeo.solvers.result import Result

SHOWN = ("model", "separate", "guide", "units", "deviation", "probability", "seen")
SHELLS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
DIRECTIONS = {2: "plan", 1: "west to east", 0: "south to north"}  # by the coordinate that is held


class Models:
    """A result's arrays on the page's cells. The script knows a layer by its index."""

    def __init__(self, result: Result | JointResult) -> None:
        self.result, self.members = result, members(result)
        self.layers = [layer for layer in layers_of(result) if layer.role in SHOWN]
        for name, member in self.members.items():
            if (
                member.labels.kind == "traveltime"
                and member.stations is not None
                and member.status != "invalid"
            ):
                rays, reached = coverage(member)
                self.layers.append(Layer("", name, "coverage", "log₁₀ rays a cell", rays))
                self.layers.append(Layer("", name, "seen", "", reached))
        self.cells = Cells.of(result.mesh, len(self.layers))
        self.values = [self.cells.values(layer) for layer in self.layers]
        self.scales = list(map(self._scale, self.layers, self.values))
        self.holes = self._holes()
        spans = list(map(np.ptp, self.cells.edges))
        self.stretch = math.ceil(FLATTEST * max(spans[:-1]) / spans[-1])

    def find(self, *roles: str, of: str | None = None) -> list[int]:
        """The layers in these roles, in that order."""
        layers = list(enumerate(self.layers))
        return [i for role in roles for i, layer in layers if layer.role == role and of in (None, layer.of)]

    def _scale(self, layer: Layer, values: np.ndarray) -> Scale:
        if layer.role == "probability":
            return CHANCE
        if layer.role in ("deviation", "coverage"):
            return scale_of([values], layer.unit)._replace(cmap=colormaps["magma_r"])
        if layer.role in ("model", "separate"):
            return scale_of([self.values[i] for i in self.find("model", "separate", of=layer.of)], layer.unit)
        scale = scale_of([values], layer.unit)
        return scale._replace(norm=Normalize(-0.5, len(layer.classes) - 0.5)) if layer.classes else scale

    def _holes(self) -> np.ndarray:
        sets = [data for member in self.members.values() for data in data_sets(member)]
        places = [data.stations for data in sets if data.operator == SAMPLED and data.stations is not None]
        return np.unique(np.vstack([np.empty((0, self.result.mesh.ndim)), *places]), axis=0)

    def for_script(self) -> dict[str, Any]:
        layers = []
        for layer, values, scale in zip(self.layers, self.values, self.scales, strict=True):
            colours = m.stops(scale)
            if count := len(layer.classes):
                colours = [
                    ((i + end) / count, c) for i, c in enumerate(_rock_colours(count)) for end in (0, 1)
                ]
            seen = self.find("seen", of=layer.of) if layer.role in ("model", "separate") else []
            facts = {"colours": colours, "limits": m.limits(scale), "seen": seen[-1] if seen else None}
            layers.append({"values": m.packed(values[::-1]), **facts})
        ticks = [
            np.round(MaxNLocator(4).tick_values(edges[0], edges[-1]), 9).tolist()
            for edges in self.cells.edges
        ]
        holes = (self.holes / self.cells.unit[1]).tolist()
        return self.cells.for_script() | {
            "layers": layers,
            "holes": holes,
            "ticks": ticks,
            "cell": self._start(),
        }

    def _start(self) -> list[int]:
        """The cell through which the slices first pass."""
        mesh = self.cells.mesh
        if mesh.ndim == 2:
            return []
        column, row, layer = cuts(mesh, [self.values[i] for i in self.find("model")], None)[0].cell
        return [column, row, mesh.shape[0] - 1 - layer]

    def _shared_controls(self) -> list[Markup]:
        stretch = m.slider("stretch", 1, max(10, 2 * self.stretch), self.stretch)
        controls = [tag("label", "vertical stretch", stretch)]
        if len(self.holes):
            controls.append(m.checkbox("holes", "drill samples"))
        if self.find("seen"):
            on = bool(self.find("coverage"))
            controls.append(m.checkbox("seen", "hide what the data do not see", on=on))
        return controls

    def bodies(self) -> Markup:
        """A surface round the cells that pass each threshold, under the ground."""
        shells = [shell for i in self.find("model", "guide", "probability") for shell in self._thresholds(i)]
        controls = [
            self._shell(SHELLS[n % len(SHELLS)], *shell[:-1], on=shell[-1] and not self.find("units"))
            for n, shell in enumerate(shells)
        ]
        for index in self.find("units"):
            names = self.layers[index].classes
            for unit, colour in list(enumerate(_rock_colours(len(names))))[1:]:
                box = m.checkbox("shown", m.swatch(colour), names[unit])
                controls.append(
                    tag("div", box, class_="shell", data_joint=index, data_class=unit, data_colour=colour)
                )
        if self.find("separate"):
            controls.append(
                tag("label", "inversion", m.choice("stage", {"joint": "joint", "separate": "separate"}))
            )
        controls.append(tag("label", "ground's opacity", m.slider("opacity", 0, 1, 0.3, 0.1)))
        return m.section(
            "Bodies",
            m.hint(
                "Drag to turn. A surface joins equal values of the model: its size depends on the threshold, "
                "so it is no geological contact."
            ),
            tag(
                "div",
                tag("form", *controls, *self._shared_controls()),
                tag("div", class_="plot"),
                id="bodies",
            ),
        )

    def _thresholds(self, index: int) -> list[tuple[int, int, float, float, bool]]:
        """For each side that a layer can be passed on: the sign, the slider's ends, and whether it is on."""
        layer, (low, high) = self.layers[index], m.limits(self.scales[index])
        if layer.role == "probability":
            return [(index, 1, 0, 1, False)]
        if low > 0.01 * high or high < 0.01 * low:
            return [(index, 1, low, high, layer.role == "model")]
        known = self.values[index][np.isfinite(self.values[index])]
        peaks = {1: known.max(initial=0), -1: -known.min(initial=0)}
        ends = {1: high, -1: -low}
        return [
            (index, sign, 0, sign * peak, layer.role == "model" and ends[sign] > 0.5 * ends[-sign])
            for sign, peak in peaks.items()
            if peak > 0.05 * peaks[-sign]
        ]

    def _shell(self, colour: str, index: int, sign: int, start: float, end: float, on: bool) -> Markup:
        layer, step = self.layers[index], 10.0 ** math.floor(math.log10(abs(end - start) / 50))
        # Half of the range that the colours span, as a few extreme cells would leave nothing to see.
        level = (start + m.limits(self.scales[index])[sign > 0]) / 2
        low, high, level = (float(f"{round(x / step) * step:.9g}") for x in (*sorted([start, end]), level))
        name = self._caption(index) if layer.role == "probability" else layer.of
        separate = self.find("separate", of=layer.of) if layer.role == "model" else []
        return tag(
            "div",
            m.checkbox("shown", m.swatch(colour), f"{name} {'above' if sign > 0 else 'below'}", on=on),
            tag("label", m.slider("level", low, high, level, step, aria_label="threshold"), layer.unit),
            class_="shell",
            data_joint=index,
            data_separate=separate[0] if separate else index,
            data_sign=sign,
            data_colour=colour,
        )

    def slices(self) -> Markup:
        """Every layer on one movable cut."""
        controls, profile = self._shared_controls(), self.result.mesh.ndim == 2
        if not profile:
            cut = tag("label", "slice", m.choice("normal", DIRECTIONS))
            controls[:0] = [cut, tag("label", "at", m.slider("place", 0, 1, 0))]
        rows = [self.find("separate", "model", "coverage", of=name) for name in self.members]
        rows += [self.find("guide", "units")]
        parts = [m.section("Sections" if profile else "Slices", *self._rows(rows), *self._rocks())]
        if self.find("deviation", "probability"):
            rows = [self.find("deviation", "probability", of=name) for name in self.members]
            caution = "These hold only as far as the prior does: they leave out whatever it rules out."
            parts.append(m.section("Uncertainty", m.hint(caution), *self._rows(rows), *self._masses()))
        return tag("div", tag("form", *controls), *parts, id="slices")

    def _rows(self, rows: list[list[int]]) -> list[Markup]:
        """A row for each model, unless each has only one figure."""
        if all(len(row) < 2 for row in rows):
            rows = [[index for row in rows for index in row]]
        return [self._row(row) for row in rows if row]

    def _row(self, indices: list[int]) -> Markup:
        figures = []
        for index in indices:
            names = self.layers[index].classes
            classes = zip(names, _rock_colours(len(names)), strict=False)
            key = m.legend(classes) if names else m.colour_bar(self.scales[index])
            figures.append(m.figure(self._caption(index), key, data_layer=index))
        return m.row(*figures)

    def _caption(self, index: int) -> str:
        layer = self.layers[index]
        if layer.role == "probability":
            member = self.members[layer.of]
            side = ">" if member.settings["threshold_sign"] > 0 else "<"
            level = f"{number(member.settings['threshold'])} {member.labels.model_unit}".strip()
            return f"P({layer.of} {side} {level})"
        name = layer.of + " (amplitude)" * (np.ndim(layer.stored) > self.result.mesh.ndim)
        return {
            "model": name + ", joint" * bool(self.find("separate")),
            "separate": f"{name}, separate",
            "guide": f"{name}, held fixed",
            "units": "rock units",
            "deviation": f"deviation of {layer.of}",
            "coverage": "ray coverage",
        }[layer.role]

    def _rocks(self) -> list[Markup]:
        if (units := units_of(self.result)) is None:
            return []
        each = "/m" * (self.result.mesh.ndim == 2)
        rows = [
            (name, number(volume), number(mass) if np.isfinite(mass) else "unknown")
            for name, volume, mass in zip(units.names, units.volumes, units.excess_masses, strict=True)
        ]
        return [m.table(("rock", f"volume (m³{each})", f"excess mass (t{each})"), rows[1:])]

    def _masses(self) -> list[Markup]:
        mesh, rows = self.result.mesh, []
        for settings in (member.settings for member in self.members.values()):
            bodies = (np.asarray(settings.get(key, [])) for key in ("excess_mass", "body_centre"))
            for (low, mass, high), centre in zip(*bodies, strict=True):
                place = ", ".join(f"{x:.0f}" for x in centre)
                rows.append((place, number(mass), f"{number(low)} to {number(high)}"))
        head = f"body at {', '.join(mesh.coordinates)} (m)", f"excess mass (t{'/m' * (mesh.ndim == 2)})"
        return [m.table((*head, "90% range"), rows)] if rows else []


def _rock_colours(count: int) -> list[str]:
    return [HOST, *(ROCKS[i % len(ROCKS)] for i in range(count - 1))]
