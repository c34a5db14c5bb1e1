"""What a table's rows measure: the kind of data, the readings and their uncertainties, in jgeo's units."""

import re

import numpy as np

from jgeo.errors import InputError
from jgeo.io.meaning.columns import SIGMA, Columns, role_rank, split_header, unit_size
from jgeo.io.meaning.corrected import corrected_columns, newest
from jgeo.io.text.encoding import warn
from jgeo.survey import DATA_UNITS, REDUCED_BY, is_whole_field

KINDS = ("gravity", "gzz", "magnetic")


def choose_readings(found: Columns, kind: str | None) -> str | None:
    """Put the readings' column, if there is one, in `found.given["values"]`, and return their kind."""
    kind = _kind(found, kind)
    if "values" not in found.given:
        role = kind if kind and found.candidates(kind) else "values"
        if not (header := _corrected(found, kind) or found.choose(role) or _unnamed_readings(found, kind)):
            return kind
        found.given.pop(role, None)
        found.given["values"] = header
    return kind or next((k for k in KINDS if unit_size(found.unit("values") or "", k)), None)


def _corrected(found: Columns, kind: str | None) -> str | None:
    """The newest corrected column, or else an anomaly that stands beside the whole field."""
    if kind in found.given:
        return None
    raw = {k: [name for group in found.candidates(k) for name in group] for k in KINDS}
    own = raw.get(kind or "", [])
    header = newest(found, kind or "magnetic", raw)
    if header is None and own and _whole(found, own[0], kind):
        header = next((name for name in own if not _whole(found, name, kind)), None)
    if header and (others := [name for name in (*own, *corrected_columns(found)) if name != header]):
        rivals = " or ".join(map(repr, dict.fromkeys(others)))
        warn(
            f"{found.source}: took the most corrected column, {header!r}, not {rivals}; "
            f"for another, give columns={{{kind or 'values'!r}: NAME}}"
        )
    return header


def _whole(found: Columns, header: str, kind: str | None) -> bool:
    """Whether the column cannot hold an anomaly."""
    column = found.table[header]
    if column.dtype.kind not in "if" or not column.notna().any():
        return True
    size = unit_size(found.unit(header) or "", kind or "gravity") or 1.0
    return is_whole_field(column.to_numpy(np.float64, na_value=np.nan) * size, kind)


def _kind(found: Columns, asked: str | None) -> str | None:
    stated, given = found.table.attrs.get("kinds"), found.given
    if stated and asked not in (None, *stated):
        raise InputError(f"{found.source} holds {stated[0]} observations, by its header, not {asked} data")
    if asked or stated:
        return asked or stated[0]
    if "values" in given:
        return next((k for k in KINDS if role_rank(given["values"], k) is not None), None)
    present = [k for k in KINDS if k in given] or [k for k in KINDS if found.candidates(k)]
    if len(present) > 1:
        raise InputError(f"{found.source} holds {' and '.join(present)} readings; choose one as kind")
    return next(iter(present), None)


def _unnamed_readings(found: Columns, kind: str | None) -> str | None:
    """The one column left that has the right unit, or that is left at all."""
    spare = [name for name in found.spare() if found.table[name].dtype.kind in "if"]
    kinds = [kind] if kind else KINDS
    in_unit = [name for name in spare if any(unit_size(found.unit(name) or "", k) for k in kinds)]
    if len(in_unit) == 1 or (kind and len(spare) == 1):
        warn(f"{found.source}: took column {(in_unit or spare)[0]!r} as the readings")
        return (in_unit or spare)[0]
    if kind and spare:
        warn(
            f"{found.source} has no {kind} readings among {found.listing}; "
            "if it should, say which they are: columns={'values': NAME}"
        )
    return None


def read_readings(found: Columns, kind: str | None, unit: str | None) -> dict[str, np.ndarray]:
    """Those of "values" and "sigma" that the table holds. `unit` stands in place of the readings' own."""
    if unit is not None and (kind is None or unit_size(unit, kind) is None):
        raise InputError(
            f"unit {unit!r} is not one of {kind or 'a known kind of'} data; "
            "give the kind, and a unit such as mGal, uGal, um/s2, E or nT"
        )
    columns, stated, size = {}, None, 1.0
    if "values" in found.given:
        stated = found.unit("values")
        size = _size(unit or stated, kind, found, "values")
        columns["values"] = found.numbers("values") * size
    if header := _sigma_header(found, kind):
        found.given["sigma"] = header
        own, sigma = found.unit("sigma"), found.numbers("sigma")
        if "%" in f"{header}{own}" or own == "percent":
            columns["sigma"] = sigma / 100 * np.abs(columns.get("values", np.nan))
        else:
            columns["sigma"] = sigma * (size if own in (None, stated) else _size(own, kind, found, "sigma"))
    for role in [role for role, column in columns.items() if np.isnan(column).all()]:
        warn(f"{found.source}: column {found.given[role]!r} holds no numbers, and was ignored")
        del columns[role]
    if "values" in columns and is_whole_field(columns["values"], kind):
        warn(
            f"{found.source}: readings near {np.nanmedian(columns['values']):,.0f} are the whole field; "
            f"inversion needs the anomaly, which {REDUCED_BY[str(kind)]} gives"
        )
    return columns


def _size(unit: str | None, kind: str | None, found: Columns, role: str) -> float:
    if unit is None or kind is None:
        return 1.0
    if size := unit_size(unit, kind):
        return size
    subject = f"{found.source}: {found.given[role]!r} is said to be in {unit!r}, which is no unit of {kind}"
    if any(unit_size(unit, other) for other in KINDS):
        raise InputError(f"{subject}; check the kind of data, or give the true unit")
    example = ", such as unit='um/s2'" * (kind == "gravity")
    warn(f"{subject}. It was taken as {DATA_UNITS[kind]}; if that is wrong, give the unit{example}")
    return 1.0


def _sigma_header(found: Columns, kind: str | None) -> str | None:
    """The uncertainty of the readings, and not that of a height or of other readings."""
    if "sigma" in found.given:
        return found.given["sigma"]
    readings = [found.given.get("values", "")]
    if kind and readings[0] in corrected_columns(Columns(found.table)):  # it keeps the raw column's σ
        readings += [name for group in found.candidates(kind) for name in group]
    owners = [kind or "", *(split_header(name)[0] for name in readings), "data", "observed"]
    general, own = [], []
    for name in (name for group in found.candidates("sigma") for name in group):
        subject = re.sub(SIGMA, "", split_header(name)[0]).strip("_")
        if not subject:
            general.append(name)
        elif any(owner.startswith(subject) for owner in owners):
            own.append(name)
    return Columns(found.table[own or general].head(0), source=found.source).find("sigma")
