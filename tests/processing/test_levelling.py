import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.processing.simulated_flight import without_ties
from jgeo import InputError, io, processing
from jgeo.processing import ProcessingWarning


def by_line(lines, size, seed=0):
    return np.random.default_rng(seed).normal(0, size, 99)[pd.factorize(lines.line)[0]]


def left(lines, result):
    return (result.levelled - lines.true_anomaly).std()


def turned(lines, degrees):
    place = (lines.easting + 1j * lines.northing).to_numpy() * np.exp(1j * np.radians(degrees))
    return lines.assign(easting=place.real, northing=place.imag)


@given(st.floats(0, 360), st.sampled_from([10.0, 7.0, 130.0]))
def test_a_lattice_crosses_once_at_each_node(angle, step):
    along = np.arange(-260, 1300, step)
    tracks = [(f"L{k}", along, 100.0 * k + 0 * along) for k in range(8)]
    tracks += [(f"T{k}", 500.0 * k + 0 * along, along) for k in range(3)]
    table = pd.concat(pd.DataFrame({"line": n, "easting": x, "northing": y}) for n, x, y in tracks)
    table["magnetic"] = 0.3 * table.easting + 0.4 * table.northing + 2 * table.line.str.startswith("L")
    found = processing.find_crossovers(turned(table, angle))
    assert len(found) == len(found.groupby(["line", "tie"])) == 24
    assert set(found.tie) == {"T0", "T1", "T2"}
    np.testing.assert_allclose(found.mistie, 2, atol=1e-6)
    np.testing.assert_allclose(found.gradient, 0.5)


def test_a_gap_is_not_bridged(lines):
    gap = (lines.line == 1050) & lines.easting.between(451_700, 452_300)
    assert len(processing.find_crossovers(lines[~gap])) == len(processing.find_crossovers(lines)) - 1


def test_labels_decide_when_ties_are_the_majority(lines):
    few = lines[(lines.line <= 1020) | (lines.line > 1200)]
    np.testing.assert_array_equal(processing.find_ties(few), few.line <= 1020)
    np.testing.assert_array_equal(processing.find_ties(few.assign(tie=few.line > 1200)), few.line > 1200)


@pytest.mark.parametrize("angle", [0, 37])
def test_level_errors_go_and_the_table_stays(lines, angle):
    table = turned(lines, angle).assign(magnetic=lines.magnetic + by_line(lines, 10))
    copy = table.copy()
    assert left(lines, processing.level(table)) < 0.05
    pd.testing.assert_frame_equal(table, copy)


@pytest.mark.parametrize("timed", [True, False])
def test_the_order_of_rows_does_not_matter(lines, timed):
    table = lines.assign(magnetic=lines.magnetic + by_line(lines, 10)).drop(columns=[] if timed else "time")
    shuffled = table.sample(frac=1, random_state=0)
    result = processing.level(shuffled)
    assert result.levelled.index.equals(shuffled.index)
    assert left(lines, result) < 0.05


def test_bad_crossovers_do_not_spoil_the_network(lines):
    bad = np.zeros(len(lines))
    for _, at in processing.find_crossovers(lines).iloc[::9].iterrows():
        bad += 150 * (lines.line == at.tie) * (np.abs(lines.northing - at.northing) < 80)
    channel = lines.magnetic + by_line(lines, 5) + bad
    network, plain = (
        processing.level(lines, channel, method=m).levelled - bad for m in ("network", "sequential")
    )
    assert (network - lines.true_anomaly).std() < 0.1
    assert (plain - lines.true_anomaly).std() > 3


def test_drift_along_lines(lines):
    drift = by_line(lines, 4, seed=1) * (lines.easting - 452_000) / 2000 * ~processing.find_ties(lines)
    channel = lines.magnetic + by_line(lines, 5) + drift
    assert left(lines, processing.level(lines, channel)) < 0.3 * drift.std()


def test_one_bad_line_among_good_ones(lines):
    noise = np.random.default_rng(0).normal(0, 0.5, len(lines))
    result = processing.level(lines, lines.magnetic + noise + 30 * (lines.line == 1070))
    assert (
        left := result.levelled - lines.true_anomaly - noise
    ).std() < 0.4  # a mean of five mis-ties is good to 0.3
    assert abs(left[lines.line == 1070].mean() - left.mean()) < 0.7


def test_a_line_that_meets_no_tie_follows_its_neighbours_on_quiet_ground(lines):
    short = lines[(lines.line != 1150) | lines.easting.between(450_500, 451_100)]
    error = processing.level(short, short.magnetic + by_line(short, 5) + 8 * (short.line == 1150)).levelled
    error -= short.true_anomaly
    assert abs(error[short.line == 1150].mean() - error.mean()) < 1


@pytest.mark.filterwarnings("ignore:.*no usable crossover")
def test_the_textbook_recipe_step_by_step(lines):
    channel = lines.magnetic + by_line(lines, 5)
    table = processing.find_crossovers(lines, channel).query("gradient <= 0.1")
    ties = table.groupby("tie").mistie.mean()
    shifts = pd.concat([-ties, (table.mistie - table.tie.map(ties)).groupby(table.line).mean()])
    result = processing.level(lines, channel, method="sequential", max_gradient=0.1)
    np.testing.assert_allclose(result.correction, lines.line.map(shifts).fillna(0), atol=1e-9)


def test_missing_rows_stay_missing_and_are_counted(lines):
    lines.loc[5, "magnetic"] = lines.loc[9, "easting"] = np.nan
    with pytest.warns(ProcessingWarning, match="1 readings have no line or no position"):
        assert np.flatnonzero(processing.level(lines).levelled.isna()).tolist() == [5, 9]


@pytest.mark.parametrize("share", [0.6, 1.0])
def test_without_ties_a_dyke_along_the_lines_survives(share):
    row, _ = without_ties(0, share)
    assert row["line-to-line error removed, %"] > 70
    assert row["dyke kept, %"] > 90


def test_falling_back_is_announced_and_spares_clean_data(lines):
    untied = lines[~processing.find_ties(lines)]
    with pytest.warns(ProcessingWarning, match="without ties"):
        result = processing.level(untied)
    assert result.method == "microlevel"
    assert result.correction.std() < 0.03 * untied.magnetic.std()


def test_constant_data_are_left_alone(lines):
    for method in ("network", "sequential", "microlevel"):
        result = processing.level(lines, np.full(len(lines), 7.0), method=method)
        np.testing.assert_allclose(result.levelled, 7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: processing.level(t, "mag"), "no column 'mag'"),
        (lambda t: processing.level(t, t.magnetic[::-1]), "index"),
        (lambda t: processing.level(t, order=-1), "order"),
        (lambda t: processing.level(t, max_gradient=1e-9), "gentlest"),
        (lambda t: processing.level(t[t.line < 1100], method="network"), "no tie"),
        (lambda t: processing.level(t[t.line < 1030], method="microlevel"), "5 parallel lines"),
        (lambda t: processing.level(t.iloc[:0]), "0 of 0 rows"),
    ],
)
def test_bad_input_is_named(lines, call, message):
    with pytest.raises(InputError, match=message):
        call(lines)


@pytest.mark.filterwarnings("ignore::jgeo.processing.ProcessingWarning")
def test_osborne(data):
    lines = io.read_lines(data / "osborne/osborne-magnetic.csv.xz")
    table = processing.find_crossovers(lines)
    use = np.arange(len(table)) % 5 > 0
    residual = processing.level(lines, use=use).crossovers.residual
    assert table.tie.nunique() == 22
    assert table.mistie.median() == pytest.approx(-25.6, abs=0.1)
    assert abs(residual.median()) < 1
    assert residual[~use].abs().median() < 0.5 * table.mistie[~use].abs().median()
