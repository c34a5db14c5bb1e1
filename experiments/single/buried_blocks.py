"""Li-Oldenburg inversion of two buried blocks, with equal and with mainly horizontal smoothing."""

import numpy as np
from jaxtyping import ArrayLike

import jgeo
from experiments.claims import print_claims
from experiments.common import save_figure
from experiments.single.bodies import buried_blocks

CENTRES = {"south-east": (140.0, 60.0), "north-west": (60.0, 140.0)}
CLAIMS = {
    "χ²/N": "the noise level",
    "Depths, south-east": "too deep; nearer 12.5-45 m with ×10",
    "Depths, north-west": "too deep; nearer 22.5-55 m with ×10",
    "Error": "",
}


def extent(mesh: jgeo.Mesh, model: ArrayLike, centre: tuple[float, float]) -> str:
    """The depths between which the column under `centre` holds at least half of its peak."""
    east, north = (np.searchsorted(edges, c) for edges, c in zip(mesh.edges, centre, strict=False))
    depths = np.linspace(0, -mesh.edges[-1][-1], 1001)
    column = np.interp(depths, -mesh.centres[-1], np.asarray(model)[:, north, east])
    inside = depths[column >= column.max() / 2]
    return f"{inside[0]:.1f}-{inside[-1]:.1f} m"


def main() -> None:
    case = buried_blocks()
    mesh, results = case.operator.mesh, {}
    for label, axes in {"Equal smoothing": (1.0, 1.0, 1.0), "Horizontal ×10": (10.0, 10.0, 1.0)}.items():
        regulariser = jgeo.Smallness() + jgeo.Smoothness(axes)
        results[label] = jgeo.invert(case.problem(0, regulariser=regulariser), jgeo.LiOldenburg())
    results["`Bodies`"] = jgeo.invert(case.problem(0), prior="bodies")

    def figures(result: jgeo.Result) -> dict[str, object]:
        depths = {f"Depths, {name}": extent(mesh, result.model, at) for name, at in CENTRES.items()}
        return case.row(result) | depths | {"Error": case.error(result.model)}

    print_claims("Buried blocks", CLAIMS, {label: figures(result) for label, result in results.items()})
    models = {"true": case.truth} | {label.strip("`"): result.model for label, result in results.items()}
    panels = {label: {"susceptibility": model} for label, model in models.items()}
    for name, centre in CENTRES.items():
        figure = jgeo.plot.compare(panels, mesh, at=(*centre, -32.5), title=f"Through the {name} block")
        save_figure(figure, f"buried_blocks_{name}")


if __name__ == "__main__":
    main()
