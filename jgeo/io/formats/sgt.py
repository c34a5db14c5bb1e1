"""First-arrival picks in the unified data format (.sgt) of pyGIMLi and BERT."""

import re

import numpy as np

from jgeo.errors import InputError
from jgeo.io.meaning.columns import split_header, unit_size
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, spell, warn, write_lines
from jgeo.io.text.numbers import mask_dummies
from jgeo.survey import Picks

Block = dict[str, np.ndarray]

_QUANTITIES = {**dict.fromkeys("xyz", "distance"), "t": "traveltime", "err": "traveltime"}


def read_sgt(path: PathLike) -> Picks:
    """Read positions in metres and picks in seconds. Indices become zero-based.

    A file is a profile if it has two coordinates, or three of which y or z is unused.
    Picks that are missing, negative or marked as not valid are dropped, with a warning.
    """
    return parse_sgt(Source(path))


def parse_sgt(source: Source) -> Picks:
    path = source.path
    rows, lines = source.rows.split(), source.text.split("\n")

    def take(what: str, needed: set[str], default: list[str]) -> tuple[Block, list[int]]:
        if not rows:
            raise InputError(f"{path} ends before its {what}; check the counts, or copy the file again")
        count = source.rows.count(rows[0], what)
        body = rows[1 : count + 1]
        matrix = source.rows.block(body, count, what)
        names = default[: matrix.shape[1]]
        if what != "picks" and len(names) == 2:
            names = ["x", "z"]
        for line in lines[rows[0][0] - 1 : body[0][0] - 1]:
            words = re.findall(r"[^\s,;(\[]+(?: ?[(\[].*?[)\]])?", line.partition("#")[2].partition("#")[0])
            found = {split_header(word)[0] for word in words}
            if needed <= found and (len(words) == matrix.shape[1] or line.lstrip().startswith("#")):
                names = words
        if len(names) != matrix.shape[1] or len(names) < len(needed):
            raise InputError(
                f"{path}, line {body[0][0]}: {matrix.shape[1]} values under '# {' '.join(names)}'; "
                f"the header of the {what} must name each column, as in '# {' '.join(default)}'"
            )
        del rows[: count + 1]
        return _in_si_units(names, matrix, path), [number for number, _ in body]

    positions, _ = take("positions", {"x"}, ["x", "y", "z"])
    picks, numbers = take("picks", {"s", "g"}, ["s", "g", "t", "err"])
    ground = None
    if rows and source.rows.count(rows[0], "topography points, or the file's end"):
        ground, _ = take("topography points", {"x"}, ["x", "y", "z"])
    if len(rows) > (ground is None):
        raise InputError(
            f"{path}, line {rows[-1][0]}: more rows than the counts announce; correct the counts"
        )

    axes = _axes(positions, path)
    stations = _points(positions, axes, path)
    for name in "sg":
        if (bad := np.flatnonzero(~np.isin(picks[name], np.arange(len(stations)) + 1))).size:
            if "valid" in picks and not (bad := bad[picks["valid"][bad] != 0]).size:
                continue
            raise InputError(
                f"{path}, line {numbers[bad[0]]}: {name} is {picks[name][bad[0]]:g}, "
                f"but the positions are numbered from 1 to {len(stations)}"
            )
    if "err" in picks and not (picks["err"] > 0).any():
        del picks["err"]
    if "t" not in picks and (unknown := set(picks) - {"s", "g", "err", "valid"}):
        warn(f"{path} has no column t of times; its columns {', '.join(sorted(unknown))} were ignored")
    keep = np.ones(len(numbers), bool)
    keep &= (picks.get("valid", 1) != 0) & (picks.get("t", 0) >= 0) & np.isfinite(picks.get("err", 0))
    if not keep.any():
        raise InputError(f"{path} holds no valid pick")
    if not keep.all():
        warn(f"{path}: dropped {np.sum(~keep):,} of {keep.size:,} picks: missing, negative or not valid")
    picks = {name: column[keep] for name, column in picks.items()}
    shots, receivers = picks["s"].astype(int) - 1, picks["g"].astype(int) - 1
    if "t" in picks:
        offsets = np.linalg.norm(stations[shots] - stations[receivers], axis=1)
        if offsets.any() and (speed := offsets.sum() / max(picks["t"].sum(), 1e-30)) < 20:
            warn(
                f"{path}: the picks imply {speed:.2g} m/s; if they are milliseconds, write t/ms in the header"
            )
    if ground is not None and len(axes) == 2:
        axes = ["x", "z" if np.any(ground.get("z", 0)) else "y" if "z" not in ground else axes[1]]
    topography = None if ground is None else _points(ground, axes, path)
    return Picks(stations, shots, receivers, picks.get("t"), picks.get("err"), topography)


def _in_si_units(names: list[str], matrix: np.ndarray, path: PathLike) -> Block:
    block, relative = {}, False
    for header, column in zip(names, matrix.T, strict=True):
        name, unit = split_header(header)
        name = {"time": "t", "error": "err"}.get(name, name)
        size = unit_size(unit, _QUANTITIES[name]) if unit and name in _QUANTITIES else 1.0
        if (name, unit) == ("err", "%"):
            size, relative = 0.01, True
        if size is None or name in block:
            raise InputError(
                f"{path}: the column {header!r} is repeated or has an unknown unit; use m, s or ms"
            )
        block[name] = mask_dummies(column, f"{path}, column {name}") * size
    if relative:
        block["err"] = block["err"] * block.get("t", np.nan)
    return block


def _axes(positions: Block, path: PathLike) -> list[str]:
    """The coordinates in use. A profile keeps its vertical in y or in z, and leaves the other at zero."""
    if "y" not in positions or "z" not in positions:
        return ["x", "y" if "y" in positions else "z"]
    x, y, z = (positions[name] for name in "xyz")
    if z.any():
        return ["x", "y", "z"] if np.ptp(y) else ["x", "z"]
    order = np.lexsort((y, x))
    if len(x) < 2 or np.mean(np.abs(np.diff(y[order])) > 2 * np.diff(x[order])) <= 0.5:
        return ["x", "y"]
    boreholes = y.max() <= 0 or len(np.unique(x)) <= 2
    warn(
        f"{path}: z is zero throughout, and y was taken as {'the vertical' if boreholes else 'northing'}; "
        "to be plain, give a profile the columns x z, and a map a z that is not zero"
    )
    return ["x", "y"] if boreholes else ["x", "y", "z"]


def _points(block: Block, axes: list[str], path: PathLike) -> np.ndarray:
    points = np.column_stack([block.get(name, np.zeros_like(block["x"])) for name in axes])
    if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise InputError(
            f"{path}: position {bad[0] + 1} is {points[bad[0]].tolist()}; give finite coordinates"
        )
    return points


def write_sgt(path: PathLike, picks: Picks) -> None:
    header = "# x y" if picks.stations.shape[1] == 2 else "# x y z"
    data = {name: c for name, c in (("t", picks.values), ("err", picks.sigma)) if c is not None}
    lines = [str(len(picks.stations)), header, *map(spell, picks.stations)]
    lines += [str(len(picks)), " ".join(["# s g", *data])]
    for n, (shot, receiver) in enumerate(zip(picks.shots + 1, picks.receivers + 1, strict=True)):
        lines.append(f"{shot} {receiver} {spell([column[n] for column in data.values()])}".rstrip())
    if picks.topography is not None:
        lines += [str(len(picks.topography)), header, *map(spell, picks.topography)]
    write_lines(path, lines)
