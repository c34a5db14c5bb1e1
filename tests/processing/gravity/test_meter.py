import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jgeo import InputError
from jgeo.io import read_table
from jgeo.processing import ProcessingWarning, earth_tide, tie_readings

TRUE = dict(zip("ABCDEFG", 979_000 + np.array([0, 3.5, -7.25, 12, 1, 20, -4]), strict=True))


def loop(stations, day, drift):
    """A reading every half hour, with the tide in it and `drift(hours)`."""
    hours = 0.5 * np.arange(len(stations))
    time = pd.Timestamp("2024-05-01 22:00") + pd.to_timedelta(24 * day + hours, "h")
    reading = np.array([TRUE[s] for s in stations]) - 975_000 - earth_tide(time, 15.0, 50.0) + drift(hours)
    return pd.DataFrame(
        {"station": list(stations), "time": time, "reading": reading, "longitude": 15.0, "latitude": 50.0}
    )


def test_the_tide_matches_a_cg5s_own(data):
    with pytest.warns(UserWarning):
        dump = read_table(data / "formats/GravityCG5.txt")
    np.testing.assert_allclose(earth_tide(dump.time, 28.3, -25.6), dump.tide, atol=0.0015)


def test_the_tide_at_an_eclipse_is_that_of_both_bodies_overhead():
    # 11 July 1991, at 22° N 105.2° W: the Moon at 357,700 km, the Sun at 1.0166 au, both near the zenith.
    overhead = 2 * 6.375e6 * (4.9028e12 / 3.577e8**3 * (1 + 1.5 * 6375 / 357_700) + 1.32712e20 / 1.5208e11**3)
    assert earth_tide("1991-07-11 12:06-07:00", -105.2, 22.0) == pytest.approx(1.16e5 * overhead, rel=0.015)


@given(st.integers(0, 10**6))
def test_loops_with_their_own_offsets_and_drifts_are_tied(seed):
    rng = np.random.default_rng(seed)
    (a, b, c), bends = rng.uniform(-0.04, 0.04, 3), rng.uniform(0, 0.05, 3)
    first = loop("ABCADEA", 0, lambda h: np.interp(h, [0, 1.5, 3], bends))
    second = loop("EFGFE", 1, lambda h: 40 + a * h)  # tied through E alone
    third = loop("BGA", 2, lambda h: 100 * b + c * h)  # a traverse between known stations
    readings = pd.concat([first, second, third], ignore_index=True).sample(frac=1, random_state=seed)
    result = tie_readings(readings, {"A": TRUE["A"], "B": TRUE["B"]})
    np.testing.assert_allclose(result.gravity, readings.station.map(TRUE), rtol=0, atol=1e-5)


def test_the_meters_tide_is_replaced_and_not_applied_twice():
    readings = loop("ABCA", 0, lambda h: 0.01 * h).assign(tide=[0.1, -0.1, 0.05, 0], tide_applied=True)
    readings["reading"] += readings.tide
    with pytest.warns(ProcessingWarning, match="time zone"):
        result = tie_readings(readings)
    np.testing.assert_allclose(result.gravity, [0, 3.5, -7.25, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("second", "drift", "message"),
    [("FGF", 0, "3 of 7 rows .* no gravity"), ("AFG", 0, "2 visits .* extrapolated"), ("AFA", 2, "a tare")],
)
def test_what_cannot_be_checked_is_said(second, drift, message):
    readings = pd.concat([loop("ABCA", 0, np.zeros_like), loop(second, 1, lambda h: drift * (h > 0.7))])
    with pytest.warns(ProcessingWarning, match=message):
        tie_readings(readings)


def test_an_unknown_base_is_named():
    with pytest.raises(InputError, match=r"'Z' has no reading; .* A"):
        tie_readings(loop("ABCA", 0, np.zeros_like), "Z")
