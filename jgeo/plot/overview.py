"""A whole inversion on one page."""

from matplotlib.figure import Figure

from jgeo.joint.result import JointResult
from jgeo.plot.gather import gather
from jgeo.plot.history import convergence_row
from jgeo.plot.misfit import fit_rows
from jgeo.plot.models import section_rows
from jgeo.plot.page import page
from jgeo.plot.spread import uncertainty_rows
from jgeo.plot.units import unit_rows
from jgeo.solvers.result import Result


def summary(result: Result | JointResult, *, title: str | None = None) -> Figure:
    """Draw the data and their fit, sections through the models, and the convergence, under the status."""
    data, models = fit_rows(result), section_rows(gather({"": result}, None))
    if result.mesh.ndim == 2 and len(models) > 1:
        models = [[panel for (panel,) in models[i : i + 2]] for i in range(0, len(models), 2)]
    kind = "Inversion"
    if isinstance(result, JointResult):
        kind = "Separate inversions" if result.coupling == "none" else "Joint inversion"
    return page(
        [*data, *models, *unit_rows(result), *uncertainty_rows(result), convergence_row(result)],
        f"{kind}: {result.status}" if title is None else title,
    )
