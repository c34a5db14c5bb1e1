"""HTML in which text stays text, and arrays packed for the page's script."""

import base64
import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from jgeo.plot.colours import Scale

MISSING = 2**16 - 1


class Markup(str):
    """HTML that is ready. `tag` escapes every other string."""


def tag(name: str, /, *children: str, **attributes: Any) -> Markup:
    """An element. `class_` and `data_x` give the attributes `class` and `data-x`; False leaves one out."""
    stated = "".join(
        f' {key.strip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not False
    )
    inner = "".join(child if isinstance(child, Markup) else html.escape(child) for child in children)
    return Markup(f"<{name}{stated}>" + f"{inner}</{name}>" * (name != "input"))


def section(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children)


def hint(text: str) -> Markup:
    return tag("p", text, class_="hint")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    lines = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", tag("tr", *(tag("th", cell) for cell in head)), *lines), class_="table")


def figure(caption: str, key: str = "", **plot: Any) -> Markup:
    """A place for the script to draw in. Captions and keys are plain HTML, as Plotly reads tags in text."""
    return tag("figure", tag("figcaption", caption), tag("div", class_="plot", **plot), key)


def row(*figures: Markup) -> Markup:
    return tag("div", *figures, class_="row")


def slider(name: str, low: float, high: float, value: float, step: float = 1, **more: Any) -> Markup:
    knob = tag("input", type="range", name=name, min=low, max=high, step=step, value=value, **more)
    return Markup(knob + tag("output"))


def checkbox(name: str, *label: str, on: bool = True, **more: Any) -> Markup:
    return tag("label", tag("input", type="checkbox", name=name, checked=on, **more), *label)


def choice(name: str, options: dict[Any, str]) -> Markup:
    return tag("select", *(tag("option", text, value=value) for value, text in options.items()), name=name)


def swatch(colour: str) -> Markup:
    return tag("i", class_="swatch", style=f"background:{colour}")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    return tag("div", *(tag("span", swatch(colour), name) for name, colour in entries), class_="legend")


def colour_bar(scale: Scale) -> Markup:
    low, high = limits(scale)
    gradient = f"background:linear-gradient(to right,{','.join(colour for _, colour in stops(scale))})"
    return tag(
        "div",
        tag("span", "≤ " * (scale.extend in ("min", "both")) + number(low)),
        tag("i", style=gradient),
        tag("span", "≥ " * (scale.extend in ("max", "both")) + f"{number(high)} {scale.unit}"),
        class_="bar",
    )


def limits(scale: Scale) -> list[float]:
    return [float(scale.norm.vmin or 0), float(scale.norm.vmax or 0)]


def stops(scale: Scale) -> list[tuple[float, str]]:
    return [(float(share), to_hex(scale.cmap(share))) for share in np.linspace(0, 1, 33)]


def number(value: Any) -> str:
    """Three digits, without an exponent from a thousand to a million."""
    value = float(value)
    return (f"{value:,.0f}" if 999 < abs(value) < 1e6 else f"{value:.3g}").replace("-", "−")


def packed(values: Any) -> dict[str, Any]:
    """Two bytes a value: whole multiples of a round step, so that zero and whole numbers stay exact."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    finest = max(high - low, 1e-6 * abs(high), 1e-30) / (MISSING - 2)
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10.0 ** math.floor(math.log10(finest))) >= finest)
    first = math.floor(low / step)
    codes = np.where(known, np.rint(values / step) - first, MISSING).astype("<u2")
    return {"codes": base64.b64encode(codes.tobytes()).decode(), "first": first, "step": step}
