"""Of a table's raw readings and the corrected ones that jgeo's commands add, the newest."""

import re

import numpy as np

from jgeo.io.meaning.columns import Columns, split_header

# What `jgeo process` and `jgeo level` call their columns. Each is added to the right of those before it.
_CORRECTED = re.compile(r"despiked|(diurnal|lag|heading)_corrected|anomaly|(.+_)?(micro_?)?levell?ed")
REDUCTIONS = ("complete_bouguer", "bouguer", "free_air")  # of `jgeo reduce`, the furthest first


def corrected_columns(found: Columns) -> list[str]:
    """The corrected columns, the oldest first."""
    free = (name for name in found.table if name not in found.given.values())
    named = (name for name in free if _CORRECTED.fullmatch(split_header(name)[0]))
    return [
        name for name in named if found.table[name].dtype.kind in "if" and found.table[name].notna().any()
    ]


def newest(found: Columns, kind: str, raw: dict[str, list[str]]) -> str | None:
    """The most corrected column of this kind of data, if any. `raw` holds each kind's other columns."""
    keys = {split_header(name)[0]: name for name in found.table}
    for name in reversed(corrected_columns(found)):
        word = split_header(name)[0]
        likeness = {k: max(_likeness(found, name, n) for n in names) for k, names in raw.items() if names}
        if word == "anomaly" and (kind != "magnetic" or likeness.get(kind, 0) < 0.5):  # anyone's word
            continue
        if not likeness or max(likeness, key=lambda k: likeness[k]) == kind:
            return name
    if kind == "gravity" and len(reduced := [keys[word] for word in REDUCTIONS if word in keys]) > 1:
        return reduced[0]
    return None


def _likeness(found: Columns, a: str, b: str) -> float:
    """The correlation of two columns' steps from row to row, which a correction hardly changes."""
    if found.table[b].dtype.kind not in "if":
        return 0.0
    steps = np.diff(found.table[[a, b]].to_numpy(np.float64, na_value=np.nan), axis=0)
    steps = np.sign(steps[np.isfinite(steps).all(axis=1)])  # signs, which spikes do not swamp
    return float(np.mean(steps[:, 0] * steps[:, 1])) if len(steps) else 1.0
