"""From a table's columns to a survey: positions in metres, readings in jgeo's units."""

import re

import numpy as np

from jgeo.errors import InputError
from jgeo.io.columns import SIGMA, Columns, has_role, split_header, unit_size
from jgeo.io.coordinates import LOCAL, is_geographic, look_like_degrees, reproject, to_metres
from jgeo.io.text import warn
from jgeo.survey import DATA_UNITS, Survey

KINDS = ("gravity", "gzz", "magnetic")
_ABSOLUTE = {"gravity": 900_000, "magnetic": 15_000}  # readings beyond these are whole fields
_LABEL = r"(?i)column_\d+|.*(station|stn|name|point|index|depth|unnamed|(\b|_)(f?id|no|num)(\b|_)).*|flight|fiducial"


def survey_from_table(
    found: Columns,
    kind: str | None = None,
    crs: str | None = None,
    elevation: float | None = None,
    unit: str | None = None,
    *,
    readings: bool = True,
) -> tuple[Survey, np.ndarray]:
    """The survey, and which rows it kept. The columns that it used are left in `found.given`."""
    table, path = found.table, found.source
    if only := table.attrs.get("only"):  # a grid's one variable is its readings, even if named z
        found.given.setdefault("values", only)
    axes = _axes(found, crs)
    columns = {role: found.numbers(role) for role in axes}
    columns["elevation"] = _elevations(found, elevation)
    if readings:
        kind = _choose_readings(found, kind)
        columns |= _readings(found, kind, unit)

    keep = np.all([np.isfinite(column) for column in columns.values()], axis=0)
    if not keep.all():
        gaps = ", ".join(
            found.given.get(r, r) for r, column in columns.items() if not np.isfinite(column).all()
        )
        if not keep.any():
            raise InputError(f"{path} has no complete row: each lacks a value in one of {gaps}")
        warn(f"{path}: dropped {np.sum(~keep):,} of {keep.size:,} rows that lack a value in {gaps}")
        columns = {role: column[keep] for role, column in columns.items()}
    position = [columns[role] for role in axes]
    if len(axes) == 2:
        *position, crs = _projected(found, axes, *position, crs)
    stations = np.column_stack([*position, columns["elevation"]])
    crs = crs if len(axes) == 2 else None
    return Survey(
        stations, columns.get("values"), columns.get("sigma"), kind, table.attrs.get("field"), crs
    ), keep


def _axes(found: Columns, crs: str | None) -> tuple[str, ...]:
    """The roles that give the horizontal position."""
    choices = [("easting", "northing"), ("longitude", "latitude"), ("distance",)]
    named = [axes for axes in choices if set(axes) & set(found.given)]
    present = [axes for axes in choices if all(map(found.candidates, axes))]
    if crs not in (None, LOCAL) and choices[1] in present:
        present.insert(0, choices[1])
    if not named and len(present) > 1 and choices[2] in present and _is_straight(found, present[0]):
        present.insert(0, choices[2])
    if not named and not present:
        along = found.find("easting") or found.find("northing")
        spare = [n for n in found.table if not has_role(n) and not re.fullmatch(_LABEL, n)]
        if (
            along
            and split_header(along)[0] == "x"
            and (found.find("elevation") or found.table.shape[1] == 2)
            and not spare
        ):
            found.given["distance"] = along
            return ("distance",)
        present = [axes for axes in choices if any(map(found.candidates, axes))]
        if not present:
            raise InputError(
                f"{found.source} has no positions among its columns {found.listing}; name them easting and "
                "northing, longitude and latitude, or distance, or say which they are: columns={'easting': NAME, ...}"
            )
    axes = (named or present)[0]
    for role in axes:
        found.given[role] = found.require(role)
    return axes


def _is_straight(found: Columns, axes: tuple[str, ...]) -> bool:
    """Whether the map positions lie along one line, which the distances pass along once."""
    points = np.column_stack([found.numbers(role) for role in (*axes, "distance")])
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3:
        return False
    length, width = np.linalg.svd(points[:, :2] - points[:, :2].mean(axis=0), compute_uv=False)
    return bool(width <= 0.02 * length and len(np.unique(points[:, 2])) > len(points) / 2)


def _projected(
    found: Columns, axes: tuple[str, ...], x: np.ndarray, y: np.ndarray, crs: str | None
) -> tuple[np.ndarray, np.ndarray, str | None]:
    path, own = found.source, found.table.attrs.get("crs")
    labelled = own is not None or unit_size(found.unit(axes[0]) or "", "easting")
    try:
        if axes[0] == "longitude" or (is_geographic(crs) and not labelled):
            return to_metres(x, y, crs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not labelled and crs != LOCAL and look_like_degrees(x, y, path):
        raise InputError(
            f"{path}: positions such as {x[0]:g}, {y[0]:g} look like degrees, not metres; name the columns "
            "longitude and latitude or give crs='EPSG:4326'; if they are metres, add (m) to the names or give crs='local'"
        )
    if own in (None, LOCAL):
        return x, y, None
    return (x, y, own) if crs in (None, LOCAL) or is_geographic(crs) else reproject(x, y, own, crs)


def _elevations(found: Columns, elevation: float | None) -> np.ndarray:
    path = found.source
    if elevation is None and (header := found.find("elevation")):
        _mention_rivals(found, "elevation")
        found.given["elevation"] = header
        return found.numbers("elevation")
    if elevation is None:
        if depth := next((name for name in found.table if split_header(name)[0] == "depth"), None):
            raise InputError(
                f"{path} has {depth!r} but no elevation; give elevations, which are positive upward"
            )
        warn(
            f"{path} has no elevations among {found.listing}, so its stations were put at 0 m; give elevation"
        )
    elif not np.isfinite(elevation):
        raise InputError(f"elevation is {elevation}; give a finite number of metres")
    return np.full(len(found.table), elevation or 0.0, np.float64)


def _mention_rivals(found: Columns, role: str) -> None:
    first, *others = (name for group in found.candidates(role) for name in group)
    if others:
        warn(f"{found.source}: took column {first!r} as {role}, not {' or '.join(map(repr, others))}")


def _choose_readings(found: Columns, kind: str | None) -> str | None:
    """Put the readings' column, if there is one, in `found.given["values"]`, and return their kind."""
    table, path, given = found.table, found.source, found.given
    stated = table.attrs.get("kind")
    ubc_gravity = table.attrs.get("format") == "UBC observations" and "values" in table
    if kind and (stated not in (None, kind) or (ubc_gravity and kind == "magnetic")):
        raise InputError(
            f"{path} holds UBC {stated or 'gravity'} observations, by its header, not {kind} data"
        )
    kind = (
        kind or stated or ("gravity" if ubc_gravity else None) or next((k for k in KINDS if k in given), None)
    )
    if "values" in given:
        named = [k for k in KINDS if Columns(table[[given["values"]]].head(0)).candidates(k)]
        kind = kind or next(iter(named), None)
    elif kind is None:
        present = [k for k in KINDS if found.candidates(k)]
        if len(present) > 1:
            raise InputError(f"{path} holds {' and '.join(present)} readings; choose one as kind")
        kind = next(iter(present), None)
    role = kind if kind and "values" not in given and found.candidates(kind) else "values"
    header = found.find(role)
    if header:
        _mention_rivals(found, role)
    else:
        spare = [
            n for n in table if n not in given.values() and not has_role(n) and not re.fullmatch(_LABEL, n)
        ]
        spare = [n for n in spare if table[n].dtype.kind in "if" and split_header(n)[0] != "sigma"]
        by_unit = [
            n for n in spare if any(unit_size(found.unit(n) or "", k) for k in ([kind] if kind else KINDS))
        ]
        if len(by_unit) == 1 or (kind and len(spare) == 1):
            header = (by_unit or spare)[0]
            warn(f"{path}: took column {header!r} as the readings")
        elif kind and (spare or any(map(found.candidates, KINDS))):
            warn(
                f"{path} has no {kind} readings among {found.listing}; to name them, give columns={{'values': NAME}}"
            )
    if header:
        given["values"] = header
        kind = kind or next((k for k in KINDS if unit_size(found.unit("values") or "", k)), None)
    return kind


def _readings(found: Columns, kind: str | None, unit: str | None) -> dict[str, np.ndarray]:
    path, columns = found.source, {}
    size = 1.0
    if "values" in found.given:
        if unit is not None and (kind is None or unit_size(unit, kind) is None):
            raise InputError(
                f"unit {unit!r} is not one of {kind or 'any stated kind'}; give kind, and a unit like mGal, um/s2, E or nT"
            )
        size = _size(unit or found.unit("values"), kind, found, "values")
        values = found.numbers("values") * size
        if np.isfinite(values).any():
            columns["values"] = values
            if (level := np.nanmedian(values)) > _ABSOLUTE.get(kind or "", np.inf):
                warn(
                    f"{path}: readings near {level:,.0f} are the whole field; remove the normal field before inverting"
                )
        else:
            warn(f"{path}: column {found.given['values']!r} holds no readings")
    if header := _sigma_header(found, kind):
        found.given["sigma"] = header
        own, sigma = found.unit("sigma"), found.numbers("sigma")
        if own in ("%", "percent") or header.endswith("%"):
            sigma = sigma / 100 * np.abs(columns.get("values", np.nan))
        else:
            sigma = sigma * (
                size
                if own in (None, found.unit("values") if "values" in found.given else None)
                else _size(own, kind, found, "sigma")
            )
        if np.isfinite(sigma).any():
            columns["sigma"] = sigma
    return columns


def _size(unit: str | None, kind: str | None, found: Columns, role: str) -> float:
    if unit is None or kind is None:
        return 1.0
    if size := unit_size(unit, kind):
        return size
    subject = f"{found.source}: {found.given[role]!r} is said to be in {unit!r}, which is no unit of {kind}"
    if any(unit_size(unit, other) for other in KINDS):
        raise InputError(f"{subject}; check the kind of data, or give the true unit")
    warn(
        f"{subject}. It was taken as {DATA_UNITS[kind]}; if that is wrong, give the unit, such as unit='um/s2'"
    )
    return 1.0


def _sigma_header(found: Columns, kind: str | None) -> str | None:
    """The uncertainty of the readings, and not that of a height or of other readings."""
    if "sigma" in found.given:
        return found.given["sigma"]
    owners = [kind or "", split_header(found.given.get("values", ""))[0], "data", "obs"]
    general, own = [], []
    for name in (name for group in found.candidates("sigma") for name in group):
        subject = re.sub(SIGMA, "", split_header(name)[0]).strip("_")
        if not subject:
            general.append(name)
        elif any(owner.startswith(subject) for owner in owners):
            own.append(name)
    return Columns(found.table[own or general].head(0), source=found.source).find("sigma")
