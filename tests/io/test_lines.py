import warnings

import numpy as np
import pandas as pd
import pytest

from jgeo import InputError
from jgeo.io import read_lines, read_table

XYZ = """\
/ Exported for a test
/     X       Y    MAG
/====== ======= ======
//Flight 3
//Date 2021/01/20
Line 10
 1000.0  2000.0   51.5
 1010.0  2000.0      *
Tie 90
 1005.0  1990.0   53.5
"""
DFN = """\
DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;LINE:I4;X:F6.3:UNIT=km
DEFN 2 ST=RECD,RT=;EM:2F5.1:NULL=-77.0,NAME=two windows;END DEFN
"""


@pytest.mark.parametrize("text", [XYZ, XYZ.replace(".", ","), XYZ.replace("0  ", "0, ")])
def test_geosoft_blocks_become_columns(file, text):
    table = read_table(file(text))
    np.testing.assert_array_equal(table[["X", "MAG"]], [[1000, 51.5], [1010, np.nan], [1005, 53.5]])
    assert (table.line.tolist(), table.tie.tolist()) == ([10, 10, 90], [False, False, True])
    assert set(table.date) == {"2021/01/20"}


def test_a_line_and_a_tie_of_one_number_stay_apart(file):
    assert read_table(file(XYZ.replace("Tie 90", "Tie 10"))).line.tolist() == ["L10", "L10", "T10"]


@pytest.mark.parametrize("given", ["a.dat", "a.dfn"])
def test_gdf2_fields_that_touch_are_cut_by_width(file, given):
    file(DFN, "a.dfn")
    path = file("COMM a remark\n100112.500-10.5-77.0\n1002 3.250  1.5  2.5\n", "a.dat")
    table = read_table(path.with_name(given))
    np.testing.assert_array_equal(table, [[1001, 12.5, -10.5, np.nan], [1002, 3.25, 1.5, 2.5]])
    assert (list(table), table.attrs["units"]) == (["LINE", "X", "EM_1", "EM_2"], {"X": "km"})


def test_gdf2_needs_both_its_files_and_a_sane_width(file):
    with pytest.raises(InputError, match=r"put a\.dat beside it"):
        read_table(file(DFN, "a.dfn"))
    file(DFN.replace("2F5", "99999999F5"), "a.dfn")
    with pytest.raises(InputError, match="limit"):
        read_table(file("1 2\n", "a.dat"))


def test_iaga_gaps_are_missing(file):
    text = " Format   IAGA-2002   |\nDATE TIME DOY ABCH ABCF |\n"
    text += "2020-02-01 23:59:00.000 032 20.5 50000.5\n2020-02-01 24:00:00.000 032 88888.00 99999.00\n"
    with pytest.warns(UserWarning, match="missing"):
        base = read_lines(file(text))
    assert base.time.tolist() == [pd.Timestamp("2020-02-01 23:59"), pd.Timestamp("2020-02-02")]
    np.testing.assert_array_equal(base[["ABCH", "magnetic"]], [[20.5, 50000.5], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time", "2021/01/20,17:14:42.5"),
        ("date,time", "20210120,62082.5"),
        ("date,time (hhmmss)", "20.01.2021,171442.5"),
        ("date,time", "01/20/2021,5:14:42.5 PM"),
        ("date (dd/mm/yy),UTC", "20/01/21,17:14:42.5"),
        ("date,time", "20-Jan-2021,17:14:42.5"),
        ("year,doy,time", "2021,20,62082.5"),
        ("timestamp", "2021-01-20T20:44:42.5+03:30"),
        ("Date/Time", "20/01/2021 17:14:42.5"),
    ],
)
def test_times_as_people_write_them(file, header, cells):
    assert read_lines(file(f"{header},mag\n{cells},5\n")).time[0] == pd.Timestamp("2021-01-20 17:14:42.5")


def test_an_ambiguous_date_is_not_guessed(file):
    path = file("date,time,mag\n01/02/2021,10:00:00,5\n")
    with pytest.warns(UserWarning, match="more than one order"):
        assert "time" not in read_lines(path)
    with pytest.raises(InputError, match="more than one order"):
        read_lines(path, columns={"date": "date"})


def test_unlabelled_hhmmss_is_told_from_seconds(file):
    seconds = np.arange(36_000, 36_200, 5)
    for times in (seconds, 100_000 + seconds % 3600 // 60 * 100 + seconds % 60):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lines = read_lines(file("time,mag\n" + "".join(f"{t},1\n" for t in times)))
        assert (lines.time.tolist(), len(caught)) == (seconds.tolist(), times is not seconds)


def test_lines_keep_every_row_and_column(file):
    lines = read_lines(file("Flight line,Lon,Lat,Alt (ft),TMI\n7,141,-21,1000,5\n7,*,-21,1000,*\n"))
    assert (len(lines), lines.attrs["crs"], lines.attrs["sources"]["magnetic"]) == (2, "EPSG:32754", "TMI")
    np.testing.assert_allclose(
        lines[["easting", "elevation", "TMI"]], [[5e5, 304.8, 5], [np.nan, 304.8, np.nan]]
    )


def test_the_public_samples(data):
    folder = data / "formats"
    xyz = folder / "geosoft-xyz/EastVicTest.xyz"
    rows = [line for line in xyz.read_text().splitlines() if len(line.split()) == 38]
    table = read_table(xyz)
    np.testing.assert_array_equal(table.drop(columns=["line", "tie"]), np.loadtxt(rows))
    assert table.line.equals(table.LINE)

    muppet = folder / "aseg-gdf2/Example_AeroMag_MuppetTown_2009.dat"
    with pytest.warns(UserWarning, match="cut short"):
        np.testing.assert_array_equal(read_table(muppet), np.loadtxt(muppet, max_rows=1050))
    springfield = folder / "aseg-gdf2/Example_Gravity_Springfield_1989.dat"
    np.testing.assert_array_equal(read_table(springfield), np.loadtxt(springfield))

    iaga = folder / "iaga2002/bou20141101vmin.min"
    base = read_lines(iaga)
    np.testing.assert_array_equal(base.magnetic, np.loadtxt(iaga, skiprows=25, usecols=6))
    assert base.time.tolist() == pd.date_range("2014-11-01", periods=1440, freq="min").tolist()
