"""Files in and out: tables, grids, surveys, meshes, models and results. A file's content tells its format."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jgeo.io.drillholes import read_drillholes
    from jgeo.io.exports.slices import write_slices
    from jgeo.io.exports.table import model_table
    from jgeo.io.exports.workspace import write_geoh5
    from jgeo.io.formats.sgt import read_sgt
    from jgeo.io.formats.ubc_meshes import read_mesh, read_model, write_mesh, write_model
    from jgeo.io.formats.vtk import write_vtk
    from jgeo.io.grids import read_grid, write_grid
    from jgeo.io.lines import read_lines
    from jgeo.io.result_layout import save_result
    from jgeo.io.results import load_result
    from jgeo.io.rocks import read_rocks
    from jgeo.io.surveys import read_survey, read_topography, write_survey, write_topography
    from jgeo.io.tables import read_table, write_table

__all__ = [
    "load_result",
    "model_table",
    "read_drillholes",
    "read_grid",
    "read_lines",
    "read_mesh",
    "read_model",
    "read_rocks",
    "read_sgt",
    "read_survey",
    "read_table",
    "read_topography",
    "save_result",
    "write_geoh5",
    "write_grid",
    "write_mesh",
    "write_model",
    "write_slices",
    "write_survey",
    "write_table",
    "write_topography",
    "write_vtk",
]


def __getattr__(name: str) -> Any:
    """Load the modules from the lightest on, so that reading picks or a mesh never waits for xarray."""
    if name in __all__:
        for module in (
            "formats.sgt",
            "formats.ubc_meshes",
            "formats.vtk",
            "tables",
            "rocks",
            "surveys",
            "drillholes",
            "result_layout",
            "grids",
            "lines",
            "results",
            "exports.table",
            "exports.slices",
            "exports.workspace",
        ):
            if found := getattr(importlib.import_module(f"jgeo.io.{module}"), name, None):
                return found
    raise AttributeError(f"module 'jgeo.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
