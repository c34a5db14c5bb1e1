"""Output: checks of files' names before any work, and tables on the screen."""

import contextlib
import importlib
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from jgeo.errors import InputError
from jgeo.workflow.folder import check_writable

HEAD_START = 0.15  # seconds in which an inversion needs the interpreter itself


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


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        print(
            first.ljust(widths[0]), *(w.rjust(n) for w, n in zip(others, widths[1:], strict=True)), sep="  "
        )


@contextlib.contextmanager
def importing_ahead() -> Iterator[None]:
    """Load what an inversion's files need, while the compiler and the solver leave the interpreter idle."""

    def load() -> None:
        for module in ("jgeo.plot", "matplotlib.backends.backend_agg", "jgeo.io.result_layout"):
            with contextlib.suppress(Exception):  # the import that needs it will say what is wrong
                importlib.import_module(module)

    thread = threading.Timer(HEAD_START, load)
    thread.start()
    try:
        yield
    finally:
        thread.cancel()
        thread.join()
