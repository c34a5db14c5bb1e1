"""Li-Oldenburg inversion of two buried blocks, with equal and with mainly horizontal smoothing."""

import numpy as np
from jaxtyping import ArrayLike

import jgeo
from experiments.common import print_table, save_figure
from experiments.single.bodies import buried_blocks

CENTRES = {"south-east": (140.0, 60.0), "north-west": (60.0, 140.0)}


def extent(mesh: jgeo.Mesh, model: ArrayLike, centre: tuple[float, float]) -> str:
    """The depths between which the column under `centre` holds at least half of its peak."""
    east, north = (np.searchsorted(edges, c) for edges, c in zip(mesh.edges, centre, strict=False))
    depths = np.linspace(0, -mesh.edges[-1][-1], 1001)
    column = np.interp(depths, -mesh.centres[-1], np.asarray(model)[:, north, east])
    inside = depths[column >= column.max() / 2]
    return f"{inside[0]:.1f}-{inside[-1]:.1f} m"


def main() -> None:
    case = buried_blocks()
    mesh, models, rows = case.operator.mesh, {"true": case.truth}, [{"model": "true"}]
    for label, axes in {"equal smoothing": (1.0, 1.0, 1.0), "horizontal ×10": (10.0, 10.0, 1.0)}.items():
        regulariser = jgeo.Smallness() + jgeo.Smoothness(tuple(np.array(axes)))
        result = jgeo.invert(case.problem(0, regulariser=regulariser), jgeo.LiOldenburg())
        models[label] = np.asarray(result.model)
        rows.append({"model": label, **case.row(result)})
    print_table(
        [
            row | {k: extent(mesh, models[row["model"]], centre) for k, centre in CENTRES.items()}
            for row in rows
        ]
    )
    panels = {label: {"susceptibility": model} for label, model in models.items()}
    for name, centre in CENTRES.items():
        figure = jgeo.plot.compare(panels, mesh, at=(*centre, -32.5), title=f"Through the {name} block")
        save_figure(figure, f"buried_blocks_{name}")


if __name__ == "__main__":
    main()
