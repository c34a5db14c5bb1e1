"""The `jgeo` command: one module a subcommand, and their errors as messages."""

import argparse
import atexit
import gc
import importlib
import importlib.metadata
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jgeo.errors import InputError
from jgeo.objective.traces import keep_traces
from jgeo.runtime import compiled_code_folder, keep_compiled_code

__all__ = ["main"]

COMMANDS = (
    "demo",
    "invert",
    "report",
    "export",
    "forward",
    "info",
    "level",
    "process",
    "filter",
    "reduce",
    "grid",
    "train",
)
EXITS = "Exit codes: 0 done, 2 bad input, 3 an inversion that finished off target."

# The library's messages name its arguments. Here they name the options that set those.
_PLAIN = "gravity|gzz|magnetic|traveltime|azimuth|crs|topography|trend|prior|coupling|rocks|drillholes"
_AS_OPTIONS = {
    r"columns=\{'(\w+)': ([^}]*?)(, \.\.\.)?\}": r"--column \1 \2",
    r"\b(sigma|bounds)=\{'(\w+)': \((\S+), (\S+)\)\}": r"--\1 \2 \3 \4",
    r"\b(elevation|clearance|unit)=\{'(\w+)': '?([^'}]+)'?\}": r"--\1 \2 \3",
    r"\bline=\(EASTING, NORTHING, AZIMUTH\)": "--line EASTING NORTHING AZIMUTH",
    r"\bfield=\(INC, DEC, NT\)": "--field INC DEC NT",
    rf"(?<= )({_PLAIN})=(?:'([^']*)'|([\w.-]+))": r"--\1 \2\3",
    r"\bgive (the gravity's )unit='([^']*)'": r"give \1--unit \2",
    r"(?<= )(stations|latitude|base)=(?=[A-Z\d-])": r"--\1 ",
    r"\b(relative|uncertainty|remanence)=True": r"--\1",
    r"\bhost_density=": "--host-density ",
    r"\bunit='([^']*)'": r"--unit gravity \1",
    r"; give elevation$": "; give --elevation NAME M",
    r"give the mesh its topography": "give --topography F or --topography stations",
    r"larger cells, a smaller area or dtype='float32'": "larger cells or a smaller area",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)  # -1e-3 is no option

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Given `argv`, it changes no setting of the calling process."""
    parser = _parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    if argv is None:
        _set_up_process(args.command)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            code = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, ImportError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
        return 2
    except MemoryError:
        _say("error", "the machine ran out of memory; use larger cells or fewer data")
        return 2
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return code


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jgeo", description="Geophysical inversion, single or joint.", epilog=EXITS)
    parser.add_argument("--version", action="version", version=f"jgeo {importlib.metadata.version('jgeo')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"jgeo.cli.{name}")
        command = commands.add_parser(
            name, help=(module.__doc__ or "").split("\n")[0], description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _set_up_process(command: str) -> None:
    os.environ["MPLBACKEND"] = "agg"  # figures only go to files
    # Imports and tracing make millions of objects that last. Searching those for cycles is wasted time.
    gc.freeze()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.setswitchinterval(2e-4)  # so that a thread back from compiled code does not wait long for its turn
    if command != "info":
        keep_compiled_code()
        keep_traces(compiled_code_folder("traces"))
    if hasattr(sys.stdout, "reconfigure"):  # a console without Greek letters must not end the run
        sys.stdout.reconfigure(errors="replace")


def _say(level: str, message: object) -> None:
    text = str(message)
    for pattern, option in _AS_OPTIONS.items():
        text = re.sub(pattern, option, text)
    print(f"jgeo: {level}: {text}", file=sys.stderr)
