import numpy as np
import pytest

from jgeo import InputError, Picks
from jgeo.io import read_sgt, read_survey, write_survey

POSITIONS = "3 # positions\n# x y\n0 100\n10.5 101\n20 99.5\n"
PICKS = "2 # picks\n# s g t err\n1 2 0.01 0.001\n3 1 0.025 0.002\n"
EXPECTED = Picks([[0, 100], [10.5, 101], [20, 99.5]], [0, 2], [1, 0], [0.01, 0.025], [0.001, 0.002])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        POSITIONS + PICKS + "0\n",
        POSITIONS.replace("x y", "X Z") + PICKS.upper(),
        "3\n#x y z\n0 100 0\n10.5 101 0\n20 99.5 0\n" + PICKS,
        "3\n#x y z\n0 0 100\n10.5 0 101\n20 0 99.5\n" + PICKS,
        "3\n# z x\n100 0\n101 10.5\n99.5 20\n" + PICKS,
        POSITIONS + "2\n# g s err t valid\n2 1 0.001 0.01 1\n1 3 0.002 0.025 1\n",
        POSITIONS + "2\n# s g t/ms err/ms\n1 2 10 1\n3 1 25 2\n",
        POSITIONS + "2\n# s g t (ms) err/%\n1 2 10 10\n3 1 25 8\n",
        (POSITIONS + PICKS).replace("# x y\n", "").replace("# s g t err\n", ""),
        "# a title\n" + (POSITIONS + PICKS).replace(".", ",").replace(" ", "\t").replace("\n", "\r\n\r\n"),
    ],
)
def test_respellings(file, text):
    np.testing.assert_equal(vars(read_survey(file(text))), vars(EXPECTED))


def test_a_position_listed_twice_shifts_no_index(file):
    picks = read_sgt(file(POSITIONS.replace("10.5 101", "0 100") + PICKS))
    assert picks.stations[picks.shots].tolist() == [[0, 100], [20, 99.5]]


def test_invalid_picks_are_dropped_aloud(file):
    with pytest.warns(UserWarning, match="dropped 2 of 3 picks"):
        picks = read_sgt(file(POSITIONS + "3\n# s g t valid\n1 2 0.01 1\n1 0 0.02 0\n2 3 -1 1\n"))
    assert picks.values.tolist() == [0.01]


def test_unlabelled_milliseconds_are_noticed(file):
    with pytest.warns(UserWarning, match="milliseconds"):
        read_sgt(file(POSITIONS + "1\n# s g t\n1 2 10\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POSITIONS, "ends before its picks"),
        (POSITIONS + PICKS.replace("1 2 0", "0 2 0"), "line 8: s is 0"),
        (POSITIONS + PICKS.replace("1 2 0", "1 4 0"), "numbered from 1 to 3"),
        (POSITIONS + PICKS.replace("2 #", "9999999999 #"), "but holds 2"),
        (POSITIONS + PICKS.replace("2 #", "1 #"), "each count matches"),
        (POSITIONS.replace("3 #", "2 #") + PICKS, "each count matches"),
        (POSITIONS + PICKS.replace(" err", ""), "must name each column"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(InputError, match=message):
        read_sgt(file(text))


@pytest.mark.parametrize("ndim", [2, 3])
def test_picks_survive_writing(tmp_path, ndim):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (2, 3, ndim))
    picks = Picks(points[0], [0, 2], [1, 0], rng.uniform(0, 0.1, 2), 0.001, points[1])
    write_survey(tmp_path / "a.sgt", picks)
    np.testing.assert_equal(vars(read_sgt(tmp_path / "a.sgt")), vars(picks))


def test_the_field_lines(data):
    picks = read_sgt(data / "refraction/schilthorn.sgt")
    assert (len(picks), np.sum(picks.values == 0), set(picks.sigma)) == (620, 25, {0.005})
    picks = read_sgt(data / "refraction/field_example_02.sgt")
    assert (len(picks), np.ptp(picks.stations[:, 1]).round()) == (207, 12)
