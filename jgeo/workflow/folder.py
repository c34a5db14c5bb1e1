"""An inversion's folder. A run replaces what an earlier one wrote there, and nothing else."""

import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jgeo.errors import InputError, warn

SUMMARY = "summary.json"


def check_writable(option: str, given: str, folder: Path) -> None:
    """Refuse the option's value if files cannot be made in `folder`, which need not exist yet."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"{option} is {given}, but {nearest} is no folder; give a folder, new or old")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write in {nearest} ({error.strerror}); give another {option}") from error


class Folder:
    """Checks, before any work, that `names` can be written without harm to the `inputs`."""

    def __init__(
        self, path: str | os.PathLike[str], names: Iterable[str], inputs: Iterable[str | Path] = ()
    ) -> None:
        if not path:
            raise InputError("out is empty; give a folder's name")
        self.path, self.names = Path(path).expanduser(), list(names)
        self.inputs = [Path(file).expanduser() for file in inputs]
        check_writable("output folder", os.fspath(path), self.path)
        for name in (*self.names, SUMMARY):
            if self.is_input(name):
                raise InputError(f"the output {self.path / name} would replace an input; give another folder")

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


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
