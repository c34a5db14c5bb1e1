"""What every experiment needs: the public data, a table, a place for its figure."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure


def data_path(name: str) -> Path:
    """A file in the folder of public data that `JGEO_DATA` names."""
    if not os.environ.get("JGEO_DATA"):
        raise SystemExit(f"skipped: set JGEO_DATA to the folder that holds {name} (see docs/data.md)")
    return Path(os.environ["JGEO_DATA"]) / name


def print_table(rows: Sequence[Mapping[str, Any]] | pd.DataFrame) -> None:
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format), flush=True)


def save_figure(figure: Figure, name: str) -> None:
    path = Path("out") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"figure: {path}")
