"""Rows of panels on a page. They are placed in inches, so that panels at true aspect leave no gaps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jgeo.plot.colours import Scale

LEFT, RIGHT, TOP, BOTTOM, BAR, HEADING = 0.9, 0.1, 0.35, 0.52, 0.8, 0.35
LOWEST, TALLEST, LINE = 0.9, 3.6, 0.17
WIDTHS = (7.5, 11.5, 13.0, 14.5, 18.0, 21.0)  # of a page with one, two, ... panels in a row


class Panel(NamedTuple):
    """What to draw, its height over its width, and the scale of its colour bar if it has one."""

    draw: Callable[[Any], None]
    title: str
    shape: float
    scale: Scale | None = None
    projection: str | None = None

    def overlaid(self, more: Callable[[Any], None]) -> "Panel":
        """This panel, with `more` drawn on top."""

        def draw(ax: Axes) -> None:
            self.draw(ax)
            more(ax)

        return self._replace(draw=draw)


Rows = list[list[Panel]]


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> None:
        # A notebook shows a cell's value, and then every figure that is still open.
        if "inline" in plt.get_backend():
            plt.close(self)


def new_figure(**options: Any) -> Figure:
    """A pyplot figure that a notebook shows once, whether or not it is the cell's value."""
    return plt.figure(FigureClass=_ShownOnce, **options)


def plain(text: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def plain_ticks(ax: Axes) -> None:
    """Coordinates in full, and few enough to fit however long they are."""
    ax.ticklabel_format(useOffset=False, style="plain")
    box = ax.get_position(original=True).transformed(ax.figure.transFigure - ax.figure.dpi_scale_trans)
    for axis, ticks in ((ax.xaxis, box.width / 0.6), (ax.yaxis, box.height / 0.3)):
        axis.set_major_locator(MaxNLocator(int(min(max(ticks, 2), 7)), steps=[1, 2, 5, 10]))


def page(rows: Sequence[Sequence[Panel]], title: str | None = None) -> Figure:
    """Draw the rows from the top down. A row's panels share the page's width, flat ones getting more."""
    width = WIDTHS[min(max(map(len, rows)), len(WIDTHS)) - 1]
    sizes = [_sizes(row, width) for row in rows]
    heights = [max(LOWEST, *(h for _, h in row)) for row in sizes]
    heads = [TOP + LINE * max(panel.title.count("\n") for panel in row) for row in rows]
    height = sum(heights) + sum(heads) + len(rows) * BOTTOM + HEADING * bool(title)
    figure = new_figure(figsize=(width, height), layout="none")
    if title:
        figure.suptitle(plain(title), y=1 - 0.1 / height, fontsize=12)

    def add(x: float, y: float, w: float, h: float, projection: str | None = None) -> Axes:
        ax = figure.add_axes((x / width, y / height, w / width, h / height), projection=projection)
        ax.tick_params(which="both", labelsize=8)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(9)
            axis.get_offset_text().set_fontsize(8)
        return ax

    top = height - HEADING * bool(title)
    for row, boxes, tallest, head in zip(rows, sizes, heights, heads, strict=True):
        used = sum(w + _margins(panel) for panel, (w, _) in zip(row, boxes, strict=True))
        x, middle = (width - used) / 2, top - head - tallest / 2
        for panel, (w, h) in zip(row, boxes, strict=True):
            ax = add(x + LEFT, middle - h / 2, w, h, panel.projection)
            panel.draw(ax)
            ax.set_title(plain(panel.title), fontsize=10, y=1)
            if panel.scale is not None:
                bar = max(h, LOWEST)
                _colour_bar(add(x + LEFT + w + 0.08, middle - bar / 2, 0.12, bar), panel.scale)
            x += w + _margins(panel)
        top -= head + tallest + BOTTOM
    return figure


def _margins(panel: Panel) -> float:
    return LEFT + RIGHT + BAR * (panel.scale is not None)


def _sizes(row: Sequence[Panel], width: float) -> list[tuple[float, float]]:
    shares = [max(min(panel.shape, 1), 0.3) ** -0.35 for panel in row]
    each = max((width - sum(map(_margins, row))) / sum(shares), 0.5)
    widths = [min(each * share, TALLEST / panel.shape) for share, panel in zip(shares, row, strict=True)]
    return [(w, w * panel.shape) for w, panel in zip(widths, row, strict=True)]


def _colour_bar(ax: Axes, scale: Scale) -> None:
    colours = ScalarMappable(scale.norm, scale.cmap)
    bar = ax.figure.colorbar(
        colours, cax=ax, extend=scale.extend, format="%.4g", ticks=MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    bar.set_label(plain(scale.unit), fontsize=9)
