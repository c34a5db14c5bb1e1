"""From a relative gravimeter's readings to gravity: tide, drift and ties to base stations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from jgeo.errors import InputError, warn
from jgeo.processing.gravity.tide import earth_tide
from jgeo.processing.tracks import ProcessingWarning, column, is_dated, numbers, seconds

REST = 6.0  # hours without a reading, after which the meter starts a new loop with a new offset
STAY = 0.5  # hours; readings in a row at one station that are closer than this make one visit
SUSPECT = 0.1  # mGal of misclosure, or of drift in an hour
GRADIENT = 0.3086  # mGal/m in free air


def tie_readings(readings: pd.DataFrame, base: Mapping[str, float] | str | None = None) -> pd.DataFrame:
    """Remove the tide and the drift from a gravimeter's readings, and tie them to base stations.

    One least-squares adjustment takes in every repeated station. Each loop has its own offset and rate of
    drift, and the drift bends at each return to its base.

    Args:
        readings: `station`, `time` (UTC), `reading` (mGal), `longitude` and `latitude`. Where `tide_applied`
            is true, the meter's own `tide` is first taken out, and `tide_longitude` and `tide_latitude`
            stand in for missing positions. An `instrument_height` in metres is reduced to the ground.
        base: {station: mGal}. A name alone is given 0 mGal; by default, the first station read is.

    Returns:
        For each row the corrections `tide` and `drift`, as they were added, and `gravity`, in mGal.
        `attrs["bases"]` holds the bases' values, and `attrs["notes"]` what was done.
    """
    notes: dict[str, str] = {}
    values, tide = _without_tide(readings, notes)
    if "instrument_height" in readings:
        values += GRADIENT * np.nan_to_num(numbers(readings, "instrument_height"))
        notes["instrument"] = f"its height above the station was taken out at {GRADIENT} mGal/m"
    names = column(readings, "station")
    rows = pd.DataFrame({"station": names.astype(str).to_numpy(), "hours": seconds(readings) / 3600})
    rows = rows.assign(value=values)[names.notna().to_numpy()].dropna().sort_values("hours", kind="stable")
    if rows.empty:
        raise InputError("no row has a station, a time and a reading; check those columns")
    bases = _bases(base, rows["station"])
    pause = rows["hours"].diff()
    rows["loop"] = (pause > REST).cumsum()
    rows["visit"] = ((pause > STAY) | (rows["station"] != rows["station"].shift())).cumsum()
    rows = _tied(rows, bases)
    if lost := len(readings) - len(rows):
        reason = "lack a station, a time or a reading, or are in a loop that shares no station with a base's"
        warn(f"{lost:,} of {len(readings):,} rows {reason}; they have no gravity", ProcessingWarning)

    rows["error"] = _adjust(rows, bases, notes)
    rows["drift"] = rows.groupby("loop")["error"].transform("first") - rows["error"]
    rows = rows.reindex(range(len(readings)))
    added = {"tide": tide, "drift": rows["drift"].to_numpy(), "gravity": values - rows["error"].to_numpy()}
    result = pd.DataFrame(added, readings.index)
    notes["base"] = ", ".join(f"{name} at {value:,.3f} mGal" for name, value in bases.items())
    result.attrs = {"bases": bases, "notes": notes}
    return result


def _without_tide(readings: pd.DataFrame, notes: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """The readings with Longman's tide correction in place of the meter's, and that correction."""
    values, nothing = numbers(readings, "reading"), np.full(len(readings), np.nan)

    def optional(name: str) -> np.ndarray:
        return numbers(readings, name) if name in readings else nothing

    applied = optional("tide_applied") == 1
    own = np.where(applied, optional("tide"), 0.0)
    place = [
        np.where(np.isnan(optional(n)), optional(f"tide_{n}"), optional(n)) for n in ("longitude", "latitude")
    ]
    if not is_dated(readings) or np.isnan(place[0] + place[1]).all():
        outcome = "the meter's own was kept" if applied.any() else "the tide, up to 0.3 mGal, counts as drift"
        notes["tide"] = f"none computed, for want of dates or of longitude and latitude; {outcome}"
        warn(f"tide: {notes['tide']}", ProcessingWarning)
        return values, own
    longitude, latitude = (pd.Series(degrees).ffill().bfill().to_numpy() for degrees in place)
    tide = earth_tide(readings["time"], longitude, latitude)
    notes["tide"] = "Longman's, with the times as UTC"
    if applied.any():
        apart = np.nanmax(np.abs(tide - own)[applied])
        notes["tide"] += f", in place of the meter's, which differs by up to {apart:.4f} mGal"
        if apart > 0.02:
            warn(f"tide: {notes['tide']}; check the meter's time zone and position", ProcessingWarning)
    elif "tide_applied" not in readings:
        notes["tide"] += "; the readings were taken to have had no tide correction"
    return values - own + tide, tide


def _bases(base: Mapping[str, float] | str | None, stations: pd.Series) -> dict[str, float]:
    given = base if isinstance(base, Mapping) else {stations.iloc[0] if base is None else base: 0.0}
    bases = {str(name): float(value) for name, value in given.items()}
    if not bases or not np.isfinite(list(bases.values())).all():
        raise InputError(f"base is {base}; give at least one station, with a finite number of mGal")
    if unknown := set(bases) - set(stations):
        commonest = ", ".join(stations.value_counts().index[:8])
        raise InputError(f"the base {unknown.pop()!r} has no reading; the stations read most are {commonest}")
    return bases


def _tied(rows: pd.DataFrame, bases: Mapping[str, float]) -> pd.DataFrame:
    """The loops that a chain of shared stations links to a base."""
    reached = rows["station"].isin(list(bases))
    while True:
        looped = rows["loop"].isin(rows["loop"][reached])
        if looped.equals(reached):
            return rows[reached].copy()
        reached = rows["station"].isin(rows["station"][looped])


def _adjust(rows: pd.DataFrame, bases: Mapping[str, float], notes: dict[str, str]) -> Float[np.ndarray, " n"]:
    """Each reading less its station's gravity, as far as offset and drift explain that."""
    visit = pd.factorize(rows["visit"])[0]
    how = {"station": "first", "loop": "first", "hours": "mean", "value": "mean"}
    visits = rows.groupby(visit).agg(how).assign(known=lambda v: v["station"].map(bases))
    loops = [loop for _, loop in visits.groupby("loop")]
    hours = [loop["hours"].to_numpy() for _, loop in rows.groupby("loop")]
    at_rows = scipy.sparse.block_diag([_drift_terms(*pair) for pair in zip(loops, hours, strict=True)])
    terms = [_drift_terms(loop, loop["hours"].to_numpy()) for loop in loops]

    free = visits["known"].isna().to_numpy()
    codes, names = pd.factorize(visits["station"][free])
    stations = scipy.sparse.coo_array(
        (np.ones(len(codes)), (np.flatnonzero(free), codes)), (len(visits), len(names))
    )
    design = scipy.sparse.hstack([scipy.sparse.block_diag(terms), stations]).tocsc()
    level = next(iter(bases.values()))
    observed = (visits["value"] - (visits["known"].fillna(level) - level)).to_numpy()
    # A drift that no repeat can show comes out as none.
    damping = np.concatenate([*(1e-8 * (np.arange(t.shape[1]) > 0) for t in terms), np.zeros(len(names))])
    normal = (design.T @ design + scipy.sparse.diags_array(damping)).tocsc()
    solution = np.atleast_1d(scipy.sparse.linalg.spsolve(normal, design.T @ (observed - observed[0])))

    rates = solution[np.cumsum([0] + [t.shape[1] for t in terms[:-1]]) + 1]
    misfit = np.abs(observed - observed[0] - design @ solution)
    fastest, worst = rates[np.abs(rates).argmax()], visits["station"].iloc[misfit.argmax()]
    notes["drift"] = f"{len(loops):,} loop{'s' * (len(loops) > 1)}, at most {fastest:+.4f} mGal an hour"
    if len(visits) > len(solution):
        notes["drift"] += f"; repeats close within {misfit.max():.4f} mGal, worst at {worst}"
    error = at_rows @ solution[: at_rows.shape[1]]
    wander = pd.Series(error).groupby(rows["loop"].to_numpy()).agg(np.ptp).to_numpy()
    if misfit.max() > SUSPECT or np.any(wander > SUSPECT * np.array([np.ptp(h) + 1 for h in hours])):
        advice = "look for a tare, a wrong base value, or two stations of one name"
        warn(
            f"drift: {notes['drift']}, and up to {wander.max():.3f} mGal in a loop; {advice}",
            ProcessingWarning,
        )
    if loose := sum(map(_uncontrolled, loops)):
        where = "lie before the first or after the last repeat of their loop, or in a loop with none"
        warn(f"{loose:,} visits {where}; their drift is extrapolated, or unknown", ProcessingWarning)
    return error + observed[0] - level


def _drift_terms(visits: pd.DataFrame, hours: np.ndarray) -> Float[np.ndarray, "hours terms"]:
    """An offset, a rate, and a bend at each visit to the loop's base between the first and the last."""
    based = visits.dropna(subset="known")
    knots = based["hours"][based["station"] == based["station"].mode().min()].to_numpy()
    bends = [np.interp(hours, knots, unit) for unit in np.eye(len(knots))[1:-1]]
    return np.column_stack([np.ones(len(hours)), hours - visits["hours"].iloc[0], *bends])


def _uncontrolled(visits: pd.DataFrame) -> int:
    checked = visits["hours"][visits["station"].duplicated(keep=False) | visits["known"].notna()]
    return int((~visits["hours"].between(checked.min(), checked.max())).sum())
