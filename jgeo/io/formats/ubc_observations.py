"""UBC-GIF observation files for gravity, its gradient and magnetics; UBC topography has the same form."""

import re

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, spell, warn, write_lines
from jgeo.io.text.numbers import Rows, leading_numbers, mask_dummies
from jgeo.survey import Field, Survey


def parse_observations(source: Source) -> pd.DataFrame:
    """A table with the columns of a CSV survey.

    `attrs` holds the "kinds" of data that the header allows. For magnetics it also holds the "field",
    and by how many degrees the measured component is "off_field".
    """
    file, path = source.rows, source.path
    rows = file.split()
    attrs: dict[str, object] = {}
    names, kind, extra = ["easting", "northing", "elevation"], "values", []
    if tensor := re.match(r"(?i)datacomp *=(.*)", " ".join(rows[0][1])):
        components = [f"g{name}" for name in tensor[1].lower().split()]
        if "gzz" not in components:
            raise InputError(
                f"{path} holds the components {tensor[1].strip()}; jgeo reads zz from such files"
            )
        rows, kind = rows[1:], "gzz"
        if {"gka", "gkc"} & set(components):  # those of the VK1, which come with its heading
            extra = ["heading"]
    elif len(rows[0][1]) == len(leading_numbers(rows[0][1])) == 2:
        return _topography_2d(file, rows)
    elif len(leading_numbers(rows[0][1])) == 3:
        field, direction = _magnetic_header(file, rows)
        rows, kind, attrs["field"] = rows[2:], "magnetic", field
        if len(direction) == 3 and direction[2] == 0:
            extra = ["inclination", "declination"]
    if not rows:
        raise InputError(f"{path} ends after its header; copy the file again")
    matrix = file.block(rows[1:], file.count(rows[0], "stations"), "stations")
    data = components if tensor else [kind]
    errors = ["sigma" if name == kind else f"{name}_spread" for name in data]
    layouts = [names + extra, names + extra + data, names + extra + data + errors]
    if kind == "values":
        layouts.append(["distance", "elevation"])
    header = next((layout for layout in layouts if len(layout) == matrix.shape[1]), None)
    if header is None:
        raise InputError(
            f"{path}, line {rows[1][0]}: {matrix.shape[1]} values; expected {', '.join(names + extra)} "
            f"and, optionally, {', '.join(data + errors)}"
        )
    table = pd.DataFrame({n: mask_dummies(c, f"{path}, {n}") for n, c in zip(header, matrix.T, strict=True)})
    if "sigma" in table and not table["sigma"].any():
        del table["sigma"]
    if kind == "magnetic":
        measured = _unit_vector(*(table[extra].to_numpy().T if extra else direction[:2]))
        cosine = _unit_vector(field.inclination, field.declination) @ measured
        attrs["off_field"] = float(np.degrees(np.arccos(np.clip(cosine, -1, 1))).max())
    if kind != "values" or kind in table:  # positions alone serve any kind
        attrs["kinds"] = ["gravity", "gzz", "magnetic"] if kind == "values" else [kind]
    if "values" in table and (table["elevation"] < 0).all():
        warn(
            f"{path}: its third column, all negative, was taken as elevation; "
            "if it points down, as Tomofast-x's does, change its sign"
        )
    table.attrs = attrs
    return table


def _topography_2d(file: Rows, rows: list[tuple[int, list[str]]]) -> pd.DataFrame:
    """DCIP2D's layout: the count and the elevation of the mesh's top, then distances and elevations."""
    (number, (count, top)), points = rows[0], rows[1:]
    matrix = file.block(points, file.count((number, [count]), "points"), "points")
    warn(
        f"{file.path}: its first line was taken as a count and the elevation of a mesh's top, {top} m, and "
        "not as a point; a UBC mesh that goes with it counts its depths from there"
    )
    return pd.DataFrame(mask_dummies(matrix, str(file.path)), columns=["distance", "elevation"])


def _magnetic_header(file: Rows, rows: list[tuple[int, list[str]]]) -> tuple[Field, np.ndarray]:
    field = file.floats(rows[0][1][:3])
    if not (abs(field[0]) <= 90 and abs(field[1]) <= 360 and 0 < field[2] < np.inf):
        raise InputError(
            f"{file.path}, line {rows[0][0]}: {' '.join(rows[0][1])} is no field; "
            "give inclination and declination in degrees, then strength in nT"
        )
    direction = leading_numbers(rows[1][1])
    if len(direction) < 2:
        raise InputError(f"{file.path}, line {rows[1][0]}: expected the measured inclination and declination")
    return Field(*field.tolist()), file.floats(direction)


def _unit_vector(inclination: object, declination: object) -> np.ndarray:
    dip, azimuth = np.radians(np.array([inclination, declination], float))
    return np.array([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)])


def write_observations(path: PathLike, survey: Survey) -> None:
    if survey.stations.shape[1] != 3:
        raise InputError(f"UBC observations are 3D, but this survey is a profile; write {path} as .csv")
    header = ["datacomp=zz"] if survey.kind == "gzz" else []
    if survey.kind == "magnetic" or (survey.kind is None and survey.field is not None):
        if survey.field is None:
            raise InputError(
                f"UBC magnetic observations state the field; set it on the survey, or write {path} as .csv"
            )
        header = [spell(survey.field), f"{spell(survey.field[:2])} 1"]
    data = [] if survey.values is None else [c for c in (survey.values, survey.sigma) if c is not None]
    write_lines(path, [*header, str(len(survey)), *map(spell, np.column_stack([survey.stations, *data]))])
