import datetime

import openpyxl
import pandas as pd
import pytest

from jgeo import InputError
from jgeo.io import read_lines, read_survey, read_table


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_the_sheet_of_data_is_read_like_any_table(workbook):
    rows = [
        ["Easting\n(km)", "Northing (km)", "Height", "Bouguer"],
        [1.234, 2, "10,5", -3.125],
        [1.5, 2, "11,5", 4],
    ]
    path = workbook(
        notes=[["Surveyed in", 2021]], data=[[None, "Block 7"], [], *([None, *row] for row in rows)]
    )
    with pytest.warns(UserWarning, match="read the sheet 'data', not 'notes'"):
        survey = read_survey(path)
    assert survey.stations.tolist() == [[1234, 2000, 10.5], [1500, 2000, 11.5]]
    assert survey.values.tolist() == [-3.125, 4]


def test_dates_and_times_in_cells(workbook):
    stamps = [datetime.datetime(2021, 2, 1, 23, 59, 30), datetime.datetime(2021, 2, 2)]
    apart = [["date", "time", "mag"], *([stamp.date(), stamp.time(), 5e4] for stamp in stamps)]
    for rows in (apart, [["time", "mag"], *([stamp, 5e4] for stamp in stamps[::-1])]):
        assert sorted(read_lines(workbook(base=rows)).time) == list(map(pd.Timestamp, stamps))


def test_workbooks_that_cannot_be_read(workbook, file):
    with pytest.raises(InputError, match="no sheet with numbers"):
        read_table(path := workbook(data=[["x", "y"], ["=1+1", "=2+2"]]))
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_table(file(path.read_bytes()[:-50]))
    with pytest.raises(InputError, match=r"save it as \.xlsx"):
        read_table(file(b"\xd0\xcf\x11\xe0" + bytes(99)))
