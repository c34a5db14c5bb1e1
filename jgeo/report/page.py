"""The whole page."""

import json
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jgeo.atomic import atomic_path
from jgeo.errors import warn
from jgeo.io.exports.placed import Inverted, layers_of, placed
from jgeo.io.text.encoding import PathLike
from jgeo.report import words
from jgeo.report.charts import Charts
from jgeo.report.markup import Markup, hint, tag
from jgeo.report.models import Models

# The browser itself then refuses every request.
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Report:
    """An interactive page of a result, which works offline. A notebook shows it, and `write` saves it.

    Args:
        result: a result, or its file, which also knows the projection and the options of the run.
        title: the page's heading.

    Attributes:
        html: the page.
    """

    html: str

    def __init__(self, result: Inverted, *, title: str | None = None) -> None:
        found = placed(result)
        result, charts = found.result, Charts(found.result)
        title = title or words.title(result)
        parts: list[str] = [tag("h1", title), words.verdict(result)]
        numbers: dict[str, Any] = {"models": None, "charts": charts.figures}
        if layers_of(result):
            models = Models(result)
            if max(models.cells.merged) > 1:
                warn(models.cells.notes()[-1])
            parts += map(hint, models.cells.notes())
            parts += [models.bodies()] if result.mesh.ndim == 3 else []
            parts.append(models.slices())
            numbers["models"] = models.for_script()
        parts += [charts.fit(), charts.convergence(), words.assumptions(found)]
        self.html = _document(title, tag("main", *parts, hint(f"Drawn by jgeo {version('jgeo')}.")), numbers)

    def write(self, path: PathLike) -> None:
        """Save the page as one HTML file."""
        with atomic_path(path) as temporary:
            temporary.write_text(self.html, "utf-8", "replace")

    def _repr_html_(self) -> str:
        size = "width:100%;height:850px;border:0"
        return tag("iframe", srcdoc=self.html, sandbox="allow-scripts allow-downloads", style=size)

    def __repr__(self) -> str:
        return f"Report({len(self.html) / 1e6:.1f} MB)"


def _document(title: str, body: Markup, numbers: dict[str, Any]) -> str:
    from plotly.offline import get_plotlyjs

    def own(name: str) -> Markup:
        return Markup(files("jgeo.report").joinpath(name).read_text("utf-8"))

    data = Markup(json.dumps(numbers, allow_nan=False).replace("<", r"\u003c"))
    return "\n".join([
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        tag("title", title),
        tag("style", own("page.css")),
        body,
        tag("script", data, type="application/json", id="numbers"),
        tag("script", own("canvas.js")),
        tag("script", Markup(get_plotlyjs())),
        tag("script", own("surface.js"), own("page.js"), type="module"),
        "</html>\n",
    ])  # fmt: skip
