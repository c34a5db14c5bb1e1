import numpy as np
import pandas as pd
import pytest

from jgeo import InputError
from jgeo.io import read_lines, read_table, write_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CG5_HEADER = """/\tCG-5 SURVEY
/\tDate:          \t2021/ 3/ 9
/\tLONG:        \t70.5000000 W
/\tLAT:         \t33.2500000 S
/\tGMT DIFF.:   \t4.0
/\tCG-5 OPTIONS
/\tTide Correction:    YES
Line\t   3.000N
"""
CG5 = (
    CG5_HEADER
    + "/------LINE-----STATION-----ALT.------GRAV.---SD.--TILTX--TILTY-TEMP---TIDE---DUR-REJ-----TIME----"
    "DEC.TIME+DATE--TERRAIN---DATE\n"
    " 3.0000000  10.0000000 512.25 4021.113 0.021 -1.2 3.4 0.31 -0.052 60 0 19:58:00 44233.8 0 2021/03/09\n"
    "/\tNote:   \twindy\n"
    " 3.0000000  10.5000000 514.00 4020.871 0.018 0.2 1.4 0.30 -0.049 60 1 20:10:30 44233.8 0 2021/03/09\n"
)
CG6 = (
    "/  CG-6_Survey\n/  Survey_Name: ridge\n/\n"
    "/Station Date Time CorrGrav Line StdDev StdErr X Y TideCorr LatUser LonUser ElevUser LatGPS LonGPS "
    "ElevGPS Corrections[drift-temp-na-tide-tilt]\n"
    "1.1 2023-05-02 09:00:00 3100.5 1 0.05 0.007 -4.3 2.8 0.031 52.4 11.1 210.0 52.40001 11.1 207.1 01011\n"
    "1.10 2023-05-02 09:20:00 3101.25 1 0.04 0.006 1.5 -0.5 0.035 52.41 11.12 212.5 -- -- -- 11001\n"
).replace(" ", "\t")
GEM = "/Gem Systems GSM-19W 1234567 v7.0 4 V 2011 M e.v7\n/ID 1 file 24survey.wg  02VIII12\n/UTC+02\n/33T\n"
ROVER = GEM + (
    "/X Y elevation nT sq cor-nT sat time picket-x picket-y\nline  000017\n"
    "047.9263435  015.8653717  001089  48382.35 99  000000.00 07 235959.5  4.00  39.00\nline  000018\n"
    "047.9263538  015.8653840  001090  48386.04 99  000000.00 07 000001.0 * *\n"
)


def times(*texts):
    return list(map(pd.Timestamp, texts))


def test_cg5(file):
    table = read_table(file(CG5))
    assert table.time.tolist() == times("2021-03-09 23:58", "2021-03-10 00:10:30")
    assert table.iloc[1].drop("time").iloc[:7].to_dict() == {
        "station": "10.5",
        "line": "3",
        "reading": 4020.871,
        "tide": -0.049,
        "tide_applied": True,
        "tide_longitude": -70.5,
        "tide_latitude": -33.25,
    }
    assert (table.station[0], table.elevation.tolist()) == ("10", [512.25, 514])


def test_each_cg5_survey_keeps_its_own_header(file):
    table = read_table(file(CG5 + CG5.replace("YES", "NO").replace("\t4.0", "\t-5.5")))
    assert table.tide_applied.tolist() == [True, True, False, False]
    assert table.time[2] == pd.Timestamp("2021-03-09 14:28")


def test_cg5_stations_named_by_position(file):
    text = CG5.replace("LINE-----STATION", "LAT--------LONG").replace(" 3.0000000  10.", "-33.25  -70.")
    table = read_table(file(text))
    assert table[["longitude", "latitude", "line"]].values.tolist() == [
        [-70, -33.25, "3N"],
        [-70.5, -33.25, "3N"],
    ]
    assert table.station.nunique() == 2


def test_the_cg5_sample_has_no_dates(data):
    with pytest.warns(UserWarning, match="counted from the date|whether the column TIDE"):
        table = read_table(data / "formats/GravityCG5.txt")
    assert table.time.iloc[[0, -1]].tolist() == times("2019-08-16 10:08:32", "2019-08-19 09:56:01")
    assert (len(table), table.station[0], table.tide_latitude[0]) == (35, "88888", -25.6)
    assert "elevation" not in table


@pytest.mark.parametrize("separator", ["\t", ",", " "])
def test_cg6(file, separator):
    table = read_table(file(CG6.replace("\t", separator)))
    assert table.station.tolist() == ["1.1", "1.10"]
    assert table.time.tolist() == times("2023-05-02 09:00", "2023-05-02 09:20")
    columns = ["reading", "tide", "tide_applied", "longitude", "latitude", "elevation", "TiltX"]
    assert table[columns].values.tolist() == [
        [3100.5, 0.031, True, 11.1, 52.4, 210, -4.3],
        [3101.25, 0.035, False, 11.12, 52.41, 212.5, 1.5],
    ]


def test_a_cg6_dump_rearranged_in_a_spreadsheet(file):
    rows = [line.lstrip("/").split("\t")[::-1] for line in CG6.splitlines()[3:]]
    rows.insert(1, ["mGal" if name == "CorrGrav" else "-" for name in rows[0]])
    table, clean = read_table(file("\n".join(map(";".join, rows)))), read_table(file(CG6))
    pd.testing.assert_frame_equal(table[clean.columns], clean)


def test_cg6_tilts_are_no_positions_even_after_a_copy(file, tmp_path):
    write_table(read_table(file(CG6)), tmp_path / "copy.csv")
    assert not {"X", "Y"} & set(read_table(tmp_path / "copy.csv"))


def test_a_cg6_position_that_was_never_changed_gives_way_to_gps(file):
    text = CG6.replace("52.41\t11.12\t212.5\t--\t--\t--", "52.4\t11.1\t210.0\t52.5\t11.2\t300")
    with pytest.warns(UserWarning, match="GPS was used"):
        table = read_table(file(text))
    assert (table.latitude.tolist(), table.tide_latitude.tolist()) == ([52.40001, 52.5], [52.4, 52.4])


def test_a_gsm19_rover_in_degrees_through_midnight(file):
    lines = read_lines(file(ROVER))
    assert lines[["latitude", "longitude", "magnetic", "line"]].values.tolist() == [
        [47.9263435, 15.8653717, 48382.35, 17],
        [47.9263538, 15.865384, 48386.04, 18],
    ]
    assert lines.time.tolist() == times("2012-08-02 21:59:59.5", "2012-08-02 22:00:01")


def test_a_gsm19_rover_in_utm_with_corrected_readings(file):
    text = (
        ROVER.replace("047.92635", "564601.").replace("047.92634", "564600.").replace("015.8653", "5308500.")
    )
    with pytest.warns(UserWarning, match="default to 'cor-nT'"):
        table = read_table(file(text.replace("000000.00", "048300.50")))
    assert (table.attrs["crs"], table.attrs["roles"], table.X[0]) == (
        "EPSG:32633",
        {"magnetic": "cor-nT"},
        564600.35,
    )


def test_a_lost_fix_and_a_lost_signal_are_missing(file):
    text = ROVER + "000.0000000  000.0000000  000000  21000.00 00  000000.00 00 000002.0\n"
    with pytest.warns(UserWarning, match="1 readings (without a signal|have no GPS fix)"):
        table = read_table(file(text))
    assert table.loc[2, ["latitude", "longitude", "elevation", "nT"]].isna().all()


@pytest.mark.parametrize(
    "body",
    [
        "/time nT sq\n080000.0  48484.12 99\n080003.0  48487.04 99\n",
        "datum  48000.00\n\n080000.0  48484.12 99\n080003.0  48487.04 99\n",
        "/= time:time:ID\n/= diurnal:real\n/= signal:real\n08:00:00.0 48484.12 99\n08:00:03.0 48487.04 99\n",
    ],
)
def test_a_gsm19_base(file, body):
    base = read_lines(file(GEM + body))
    assert base.time.tolist() == times("2012-08-02 06:00", "2012-08-02 06:00:03")
    np.testing.assert_array_equal(base.magnetic, [48484.12, 48487.04])
    with pytest.warns(UserWarning, match="no time zone"):
        assert read_lines(file("Gem Systems GSM-19 1 v6.0 24 X 2003\n" + body)).time.tolist() == [
            28800,
            28803,
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GEM, "no readings"),
        (CG5_HEADER, "no readings"),
        (ROVER.replace("02VIII", "31II"), "is no date"),
        (CG5.replace("33.2500000 S", "south"), "'south' is not a position"),
        (CG5.replace("4020.871", "4020.8x1"), "is not a number"),
    ],
)
def test_bad_dumps(file, text, message):
    with pytest.raises(InputError, match=message):
        read_table(file(text))
