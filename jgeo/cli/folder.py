"""Where output goes. A run replaces what an earlier one wrote there, and nothing else."""

import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jgeo.cli.inputs import warn
from jgeo.errors import InputError

SUMMARY = "summary.json"


class Folder:
    """Checks, before any work, that `names` can be written without harm to the `inputs`."""

    def __init__(self, path: str, names: Iterable[str], inputs: Iterable[str] = ()) -> None:
        if not path:
            raise InputError("--out is empty; give a folder's name")
        self.path = Path(path).expanduser()
        self.inputs = [Path(file).expanduser() for file in inputs]
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"--out is {path}, but {nearest} is no folder; give a folder, new or old")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"cannot write in {nearest} ({error.strerror}); give another --out") from error
        for name in (*names, SUMMARY):
            if self.is_input(name):
                raise InputError(f"the output {self.path / name} would replace an input; give another --out")

    def is_input(self, name: str) -> bool:
        file = self.path / name
        return file.exists() and any(other.exists() and file.samefile(other) for other in self.inputs)

    def write(
        self, writers: Mapping[str, Callable[[Path], None]], summary: Callable[[], dict[str, Any]]
    ) -> None:
        """Make every file aside, and only then swap them in. The summary comes last, and lists the others."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".jgeo-", dir=self.path) as temporary:
            stage = Path(temporary)
            for name, write in writers.items():
                write(stage / name)
            facts = summary() | {"files": {name: _digest(stage / name) for name in writers}}
            (stage / SUMMARY).write_text(json.dumps(facts, indent=2, allow_nan=False) + "\n")
            self._clear([*writers, SUMMARY])
            for name in (*writers, SUMMARY):
                (stage / name).replace(self.path / name)

    def _clear(self, wanted: list[str]) -> None:
        """Delete the earlier run's files. One that was changed since, or is not jgeo's, is renamed."""
        earlier = self._earlier()
        for file in sorted(self.path.iterdir(), key=lambda file: file.name != SUMMARY):
            if file.name not in (*wanted, *earlier) or self.is_input(file.name):
                continue
            regular = file.is_file() and not file.is_symlink()
            if regular and earlier and (file.name == SUMMARY or earlier.get(file.name) == _digest(file)):
                file.unlink()
                continue
            spares = (file.with_stem(f"{file.stem}.kept-{n}") for n in itertools.count(1))
            spare = file.rename(next(p for p in spares if not os.path.lexists(p)))
            warn(f"{file} is not as jgeo wrote it, so it was kept as {spare.name}")

    def _earlier(self) -> dict[str, str]:
        """The files that the last run's summary lists, with their digests."""
        try:
            files = json.loads((self.path / SUMMARY).read_bytes())["files"]
            return files if files["result.nc"].startswith("sha256:") else {}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):  # none, or another program's
            return {}


def check_outputs(inputs: Iterable[str | None], outputs: Mapping[str, str | None]) -> None:
    """Refuse, before any work, output files that would replace an input or each other. Keys are options."""
    taken = {Path(file).expanduser().resolve(): "an input" for file in inputs if file}
    for option, file in outputs.items():
        if not file:
            continue
        path = Path(file).expanduser().resolve()
        if path in taken:
            raise InputError(f"{option} {file} would replace {taken[path]}; give another name")
        taken[path] = f"the file of {option}"


def check_table_name(option: str, file: str | None) -> None:
    if file and Path(file).suffix.lower() in (".nc", ".tif", ".tiff", ".grd", ".xls", ".xlsx"):
        raise InputError(f"{option} is {file}, but this result is a table; end its name in .csv")


def check_figure_name(file: str | None) -> None:
    if file and Path(file).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"{file} names no format for a figure; end it in .png, .pdf, .svg or .jpg")


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
