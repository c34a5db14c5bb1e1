"""A table's coordinate system, in a .prj file beside it."""

from pathlib import Path

from jgeo.atomic import atomic_path
from jgeo.errors import about
from jgeo.geometry.crs import LOCAL, parse
from jgeo.io.source import sibling
from jgeo.io.text.encoding import PathLike, read_text, warn


def read_sidecar(path: PathLike) -> str | None:
    """The crs in lines.csv.prj, as jgeo writes it, or else in lines.prj, as a GIS does."""
    beside = _own(path) if _own(path).is_file() else sibling(path, ".prj")
    if beside is None:
        return None
    with about(str(beside)):
        system = parse(text := read_text(beside).strip())
    if beside != _own(path):
        warn(f"{path}: its positions were taken to be in {system.name}, as {beside.name} says")
    code = system.to_json_dict().get("id", {})
    return f"EPSG:{code['code']}" if code.get("authority") == "EPSG" else text


def write_sidecar(path: PathLike, crs: str | None) -> None:
    """Keep the crs beside a table. Without one, that of an earlier table of this name must go."""
    if crs is None or crs == LOCAL or not Path(path).expanduser().is_file():
        if _own(path).is_file():
            _own(path).unlink()
        return
    with atomic_path(_own(path)) as temporary:
        temporary.write_text(parse(crs).to_wkt() + "\n", "utf-8")


def _own(path: PathLike) -> Path:
    return Path(f"{path}.prj").expanduser()
