"""Output files: checks of their names before any work, and the saving of figures."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from jgeo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_writable(option: str, given: str, folder: Path) -> None:
    """Refuse the option's value if files cannot be made in `folder`, which need not exist yet."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"{option} is {given}, but {nearest} is no folder; give a folder, new or old")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write in {nearest} ({error.strerror}); give another {option}") from error


def check_outputs(inputs: Iterable[str | None], outputs: Mapping[str, str | None]) -> None:
    """Refuse files that cannot be written, or would replace an input or each other. Keys are options."""
    taken = {Path(file).expanduser().resolve(): "an input" for file in inputs if file}
    for option, file in outputs.items():
        if not file:
            continue
        path = Path(file).expanduser()
        if path.is_dir():
            raise InputError(f"{option} {file} is a folder; give the name of a file to write")
        if path.resolve() in taken:
            raise InputError(f"{option} {file} would replace {taken[path.resolve()]}; give another name")
        if path.is_file() or not path.exists():  # a pipe or a device is written in place
            check_writable(option, file, path.resolve().parent)
        taken[path.resolve()] = f"the file of {option}"


def check_table_name(option: str, file: str | None) -> None:
    if file and Path(file).suffix.lower() in (".nc", ".tif", ".tiff", ".grd", ".xls", ".xlsx"):
        raise InputError(f"{option} is {file}, but this result is a table; end its name in .csv")


def check_figure_name(file: str | None) -> None:
    if file and Path(file).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"{file} names no format for a figure; end it in .png, .pdf, .svg or .jpg")


def save_figure(figure: "Figure", path: str | Path) -> None:
    import matplotlib.pyplot as plt

    from jgeo.io.atomic import atomic_path

    plt.close(figure)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=150)
