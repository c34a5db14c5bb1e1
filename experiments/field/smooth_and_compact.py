"""Smooth beside compact inversion of the Raglan magnetic survey, and the model of 1997."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

import jgeo
from experiments.common import data_path, print_table, save_figure


def describe(mesh: jgeo.Mesh, model: ArrayLike) -> dict[str, Any]:
    """The peak, leaving out the 300 m along the sides that stand in for sources beyond the mesh."""
    values = np.asarray(model)
    inner = np.pad(values[:, 3:-3, 3:-3], ((0, 0), (3, 3), (3, 3)))
    peak = np.unravel_index(inner.argmax(), inner.shape)[::-1]
    ranked = np.cumsum(np.sort(values, axis=None)[::-1])
    return {
        "peak, SI": inner.max(),
        "at": ", ".join(f"{centres[i]:.0f}" for centres, i in zip(mesh.centres, peak, strict=True)),
        "% of cells holding 90%": 100 * np.mean(ranked < 0.9 * ranked[-1]),
    }


def main() -> None:
    survey = jgeo.read_survey(data_path("raglan/obs.mag"))
    assert isinstance(survey, jgeo.Survey) and survey.field is not None
    mesh = jgeo.io.read_mesh(data_path("raglan/mesh.msh"))
    magnetic = jgeo.Magnetic(mesh, survey.stations, survey.field)
    # On this mesh a positive model comes near the file's σ only with next to no regularisation.
    target = 10 * len(survey)
    problem = jgeo.Problem(magnetic, survey.values, survey.sigma, bounds=(0, None), trend=0, target=target)

    models: dict[str, Any] = {"1997": jgeo.io.read_model(data_path("raglan/maginv3d.sus"), mesh)}
    rows = [{"model": "1997", "χ²/N": float(problem.chi2(models["1997"])) / len(survey), "status": ""}]
    for label, solver in {"smooth": jgeo.LiOldenburg(), "compact": jgeo.Compact()}.items():
        result = jgeo.invert(problem, solver)
        models[label] = result.model
        rows.append({"model": label, "χ²/N": float(result.chi2) / result.count, "status": result.status})
    print_table([row | describe(mesh, model) for row, model in zip(rows, models.values(), strict=True)])
    panels = {label: {"susceptibility": model} for label, model in models.items()}
    figure = jgeo.plot.compare(panels, mesh, at=(3350, 40250, -350), limits={"susceptibility": (0, 0.3)})
    save_figure(figure, "smooth_and_compact")


if __name__ == "__main__":
    main()
