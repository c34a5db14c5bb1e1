"""Meshes and models in the formats of UBC-GIF, for maps and for profiles."""

import math
import re
from itertools import chain, groupby

import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, check_cells, spell, write_lines
from jgeo.io.text.numbers import Rows
from jgeo.mesh import Mesh

AIR = -100.0
_MAX_CELLS_AN_AXIS = 10**6


def read_mesh(path: PathLike) -> Mesh:
    """Read a UBC tensor mesh, 3D or 2D. The file holds no topography."""
    return parse_mesh(Source(path))


def parse_mesh(source: Source) -> Mesh:
    file, path = source.rows, source.path
    rows = file.split()
    if len(rows) < 3 or len(rows[0][1]) > 3 or not all(re.fullmatch(r"\d+(\.0*)?", w) for w in rows[0][1]):
        raise InputError(
            f"{path} is not a UBC tensor mesh: expected a line of cell counts (east, north, vertical), "
            f"the top south-west corner, then the widths, but it begins {file.text.strip()[:40]!r}"
        )
    widths, origin = (_segments if len(rows[0][1]) == 1 else _widths)(file, rows)
    try:
        return Mesh(widths, origin)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check_counts(counts: list[float], path: PathLike) -> None:
    if not all(1 <= n <= _MAX_CELLS_AN_AXIS and n == int(n) for n in counts):
        raise InputError(
            f"{path} claims {spell(counts)[:60]} cells; give whole numbers from 1 to {_MAX_CELLS_AN_AXIS:,}"
        )


def _widths(file: Rows, rows: list[tuple[int, list[str]]]) -> tuple[list[np.ndarray], list[float]]:
    counts = file.floats(rows[0][1]).tolist()
    _check_counts(counts, file.path)
    check_cells(int(math.prod(counts)), file.path)
    if len(rows[1][1]) != len(counts):
        raise InputError(f"{file.path}, line {rows[1][0]}: the corner needs {len(counts)} coordinates")
    repeats, widths = [], []
    for number, words in rows[2:]:
        for word in re.sub(r" ?\* ?", "*", " ".join(words)).split():
            run = re.fullmatch(r"(?:(\d{1,15})\*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", word)
            if not run:
                raise InputError(
                    f"{file.path}, line {number}: {word[:40]!r} is neither a width nor count*width"
                )
            repeats.append(int(run[1] or 1))
            widths.append(float(run[2]))
    ends = np.cumsum(counts).astype(int)
    if sum(repeats) != ends[-1]:
        raise InputError(
            f"{file.path} announces {' + '.join(rows[0][1])} cell widths but holds {sum(repeats):,}; "
            "correct the counts or the widths"
        )
    return np.split(np.repeat(widths, repeats), ends[:-1]), file.floats(rows[1][1]).tolist()


def _segments(file: Rows, rows: list[tuple[int, list[str]]]) -> tuple[list[np.ndarray], list[float]]:
    """The 2D form: for distance, then depth, a count of segments, the start, and each one's end and cells."""
    widths, starts = [], []
    for axis in ("distance", "depth"):
        count = file.count(rows[0], f"{axis} segments") if rows else 0
        segments, rows = [words for _, words in rows[1 : count + 1]], rows[count + 1 :]
        if [len(words) for words in segments] != [3] + [2] * min(count - 1, len(segments)) or (
            axis == "depth" and rows
        ):
            raise InputError(
                f"{file.path} is not a UBC mesh: in 2D, the count of {axis} segments must be followed by "
                "'start end cells', then by 'end cells' for each further segment"
            )
        numbers = file.floats(list(chain(*segments)))
        edges, cells = np.r_[numbers[0], numbers[1::2]], numbers[2::2]
        _check_counts([*cells, cells.sum()], file.path)
        widths.append(np.repeat(np.diff(edges) / cells, cells.astype(int)))
        starts.append(edges[0])
    check_cells(len(widths[0]) * len(widths[1]), file.path)
    return widths, [starts[0], 0.0 - starts[1]]


def write_mesh(path: PathLike, mesh: Mesh) -> None:
    """Write a UBC tensor mesh, 3D or 2D. Topography goes with the model, as air."""
    runs = [[(len(list(same)), width) for width, same in groupby(w.tolist())] for w in mesh.widths]
    if mesh.ndim == 3:
        lines = [" ".join(map(str, mesh.shape[::-1])), spell(mesh.origin)]
        lines += [" ".join(f"{n}*{width!r}" if n > 1 else repr(width) for n, width in axis) for axis in runs]
    else:
        lines = []
        for axis, edges in zip(runs, (mesh.edges[0], 0.0 - mesh.edges[1]), strict=True):
            cells = [n for n, _ in axis]
            ends = [f"{end!r} {n}" for end, n in zip(edges[np.cumsum(cells)].tolist(), cells, strict=True)]
            lines += [str(len(cells)), f"{spell(edges[:1])} {ends[0]}", *ends[1:], ""]
    write_lines(path, lines)


def read_model(path: PathLike, mesh: Mesh) -> Float[np.ndarray, "..."]:
    """Read a UBC model into the mesh's shape, in the file's units.

    A vector model gets a leading axis for east, north and down, as `Magnetic(unknown="vector")` takes it.
    Air becomes NaN: cells of -100, 1e-8, -99999 or NaN, and those above the mesh's ground.
    """
    values, stated = parse_model(Source(path), mesh.shape if mesh.ndim == 2 else None)
    if values.ndim == 2 and values.size == mesh.size:  # one value a cell, three to a line
        values = values.ravel()
    if len(values) != mesh.size or stated not in (None, mesh.shape):
        held = "×".join(map(str, stated[::-1] if stated else values.shape))
        raise InputError(
            f"{path} holds {held} values, but {mesh} has {mesh.size:,} cells; give the model's own mesh"
        )
    values = np.where(is_air(values), np.nan, values).T
    lead = values.shape[:-1]
    model = (
        values.reshape(stated)
        if stated
        else np.moveaxis(values.reshape(*lead, *mesh.shape[1:], -1), -1, len(lead))
    )
    return np.where(~mesh.rock, np.nan, model)


def is_air(values: np.ndarray) -> np.ndarray:
    """Which of a file's values, or of its rows of three, stand for air. One component may well be 1e-8."""
    marked = np.isnan(values) | (values == AIR) | (values == -99999) | (np.abs(values) >= 1e30)
    marked |= np.abs(values - 1e-8) < 1e-15
    if values.ndim == 1:
        return marked
    return (marked.all(axis=1) | np.isnan(values).any(axis=1))[:, None]


def parse_model(
    source: Source, profile: tuple[int, ...] | None = None
) -> tuple[np.ndarray, tuple[int, ...] | None]:
    """The values in the file's order, and (layers, columns) if they come layer by layer, as in 2D.

    Values that stand three to a line come in rows of three.
    """
    file = source.rows
    values = file.flat()
    stated: tuple[int, ...] | None = None
    first = re.search(r"\S.*", file.text)
    width = len(first[0].split()) if first else 0
    if (
        width == 2
        and values[0] * values[1] == values.size - 2 > 0
        and not np.any(values[:2] % 1)
        and values[0] > 0
    ):
        values, stated = values[2:], (int(values[1]), int(values[0]))
    elif profile and width == profile[1] and values.size == math.prod(profile):
        stated = profile
    if np.isinf(values).any():
        raise InputError(
            f"{source.path}: value {np.isinf(values).argmax() + 1} is infinite; air is -100 or NaN"
        )
    if width == 3 and not stated and values.size == 3 * len(re.findall(r"\S.*", file.text)):
        values = values.reshape(-1, 3)
    return values, stated


def write_model(path: PathLike, mesh: Mesh, model: Float[ArrayLike, "..."]) -> None:
    """Write a UBC model, with -100 for NaN and for cells above the mesh's ground.

    A model with a leading axis for east, north and down is written as a vector model.
    """
    if np.shape(model) == (3, *mesh.shape):
        parts = [np.moveaxis(with_air(mesh, part, "model"), 0, -1).ravel() for part in np.asarray(model)]
        vectors = np.column_stack(parts)
        write_lines(path, map(spell, np.where(np.isnan(vectors).any(axis=1)[:, None], AIR, vectors)))
        return
    values = np.nan_to_num(with_air(mesh, model, "model"), nan=AIR)
    if mesh.ndim == 2:
        write_lines(path, [f"{mesh.shape[1]} {mesh.shape[0]}", *map(spell, values)])
    else:
        write_lines(path, (spell(row.T.ravel()).replace(" ", "\n") for row in values.swapaxes(0, 1)))


def with_air(mesh: Mesh, model: ArrayLike, name: str) -> np.ndarray:
    """The model, checked, in float64 with NaN above the ground."""
    values = np.asarray(model, np.float64)
    if values.shape != mesh.shape:
        raise InputError(f"{name} has shape {values.shape}; give one of the mesh's shape, {mesh.shape}")
    if np.isinf(values).any():
        raise InputError(f"{name} holds an infinite value; give finite values, and NaN for air")
    return np.where(~mesh.rock, np.nan, values)
