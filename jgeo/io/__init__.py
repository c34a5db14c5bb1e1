"""Files in and out: tables, grids, surveys, meshes and models. A file's content tells its format."""

from jgeo.io.sgt import read_sgt
from jgeo.io.surveys import read_survey
from jgeo.io.tables import read_table, write_table

__all__ = ["read_sgt", "read_survey", "read_table", "write_table"]
