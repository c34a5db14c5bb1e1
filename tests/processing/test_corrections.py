import datetime

import jax
import numpy as np
import pandas as pd
import ppigrf
import pytest

from experiments.processing import contractors
from experiments.processing.simulated_flight import chain
from jgeo import InputError, processing
from jgeo.processing import ProcessingWarning


def test_the_whole_chain():
    row, _ = chain(0)
    assert row["lag, s"] == pytest.approx(1.9, abs=0.1)
    assert (row["found"], row["false"]) == (row["spikes"], 0)
    assert row["removed, %"] > 95


def passes(azimuths, lag=0.0):
    """Straight passes over one anomaly, at 50 m/s."""
    time = np.arange(-30, 30, 0.1)
    tables = []
    for k, azimuth in enumerate(np.radians(azimuths)):
        place = 50 * time * np.exp(1j * azimuth)
        columns = {"line": k, "time": 100 * k + time + 30, "easting": place.imag, "northing": place.real}
        tables.append(pd.DataFrame(columns | {"magnetic": 100 / (1 + ((time - lag) / 4) ** 2)}))
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize("lag", [-0.73, 0.0, 1.9])
def test_lag_from_opposite_passes(lag):
    table = passes([30, 210], lag)
    assert processing.estimate_lag(table, table.magnetic + 20 * table.line) == pytest.approx(lag, abs=0.02)
    corrected = processing.correct_lag(table, lag=lag)
    assert (corrected - passes([30, 210]).magnetic).abs().max() < 0.02
    assert corrected.isna().sum() == 2 * np.ceil(abs(lag) * 10)


def test_a_lag_that_cannot_be_known_is_refused():
    with pytest.raises(InputError, match="opposite directions"):
        processing.estimate_lag(passes([30, 30], 1))
    with pytest.raises(InputError, match="no clear minimum"):
        processing.estimate_lag(passes([30, 210], 3), max_lag=2)
    with pytest.raises(InputError, match="repeat the time"):
        processing.correct_lag(passes([0]).assign(time=lambda t: t.time.round()), lag=1)


def test_heading_from_a_four_way_test():
    offsets = {20.0: 1.0, 110.0: -3.0, 200.0: 2.5, 290.0: -0.5}
    table = passes(list(offsets))
    channel = table.magnetic + np.array(list(offsets.values()))[table.line]
    assert processing.estimate_heading(table, channel) == pytest.approx(offsets)
    np.testing.assert_allclose(processing.correct_heading(table, channel, offsets=offsets), table.magnetic)


def test_heading_without_ties():
    lines, _ = processing.simulate_flight(jax.random.key(0), ties=0, diurnal=0, lag=0, level=0, size=4000.0)
    expected = 3 * np.cos(0.5)
    assert processing.estimate_heading(lines) == pytest.approx({90: expected, 270: -expected}, abs=0.1)


def test_parallax_follows_the_track():
    table = passes([90, 180]).assign(elevation=100.0)
    moved = (
        processing.correct_parallax(table, behind=30, below=12) - table[["easting", "northing", "elevation"]]
    )
    np.testing.assert_allclose(moved, np.array([[-30, 0, -12], [0, 30, -12]])[table.line], atol=1e-9)


@pytest.mark.parametrize("start", [86_000, 86_500])
@pytest.mark.parametrize("dated", [False, True])
def test_diurnal_across_midnight(start, dated):
    def table(seconds):
        day = pd.Timestamp("2020-02-28") + pd.Timedelta(days=seconds[0] // 86_400)
        clock = seconds % 86_400  # with dates, the first day's date stays on every row
        time = day + pd.to_timedelta(clock, unit="s") if dated else clock
        return pd.DataFrame({"time": time, "magnetic": 0.01 * seconds})

    lines, base = table(np.arange(start, 87_000, 0.5)), table(np.arange(85_000, 88_000, 10.0))
    np.testing.assert_allclose(processing.correct_diurnal(lines, base=base), base.magnetic.mean())


def test_diurnal_is_not_extrapolated():
    base = pd.DataFrame({"time": np.r_[0:101:10, 400:501:10], "magnetic": 5.0})
    lines = pd.DataFrame({"time": [55, 100, 250, 400, 600], "magnetic": 8.0})
    with pytest.warns(ProcessingWarning, match="2 of 5"):
        corrected = processing.correct_diurnal(lines, base=base, datum=0)
    np.testing.assert_array_equal(corrected, [3, 3, np.nan, 3, np.nan])
    with pytest.raises(InputError, match="covers none"):
        processing.correct_diurnal(lines.assign(time=9000), base=base)
    with pytest.raises(InputError, match="only the survey has dates"):
        processing.correct_diurnal(lines.assign(time=pd.Timestamp("2020")), base=base)


def test_igrf_through_the_lattice_and_across_an_epoch():
    random = np.random.default_rng(0)
    lon, lat, height, days = random.uniform([50, 35, 0, 0], [50.5, 35.5, 900, 400], (2000, 4)).T
    time = pd.Timestamp("2019-06-01") + pd.to_timedelta(days.round(), unit="D")
    field = processing.igrf(
        pd.DataFrame({"longitude": lon, "latitude": lat, "elevation": height, "time": time})
    )
    for k in range(4):
        exact = np.ravel(ppigrf.igrf(lon[k], lat[k], height[k] / 1000, time[k].to_pydatetime()))
        assert field.strength[k] == pytest.approx(np.linalg.norm(exact), abs=0.02)
    assert field.inclination.between(53, 56).all() and field.declination.between(4, 6).all()


def test_igrf_at_the_pole_and_out_of_range():
    pole = pd.DataFrame({"longitude": [0, np.nan], "latitude": 90.0, "elevation": 0.0})
    field = processing.igrf(pole, date=datetime.date(2020, 1, 1))
    assert field.inclination[0] > 87 and field.iloc[1].isna().all()
    for date, message in (("2031-01-01", "2030"), ("3/4/2020", "write it like"), (None, "needs a date")):
        with pytest.raises(InputError, match=message):
            processing.igrf(pole, date=date)


def test_wisconsin(data):
    differences = contractors.wisconsin()
    assert differences["TMI, nT"].abs().max() < 0.01
    assert differences["IGRF after the offset, nT"].abs().max() < 2


@pytest.mark.filterwarnings("ignore:.*cut short")
def test_muppet_town(data):
    assert contractors.muppet_town()["IGRF, nT"].std() < 0.2
