import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jgeo import InputError
from jgeo.atomic import atomic_path
from jgeo.io import read_survey, read_table, write_table

CLEAN = """\
easting,northing,elevation,gravity,sigma
1200.5,-3400.25,10.5,-1.25,0.1
1300.5,-3400.25,11.5,2.125,0.2
1400.5,-3300.75,12.5,3.5,0.3
"""
EXPECTED = np.loadtxt(io.StringIO(CLEAN), delimiter=",", skiprows=1)
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", text)
    return buffer.getvalue()


RESPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "comma and space": CLEAN.replace(",", ", "),
    "tabs mixed with spaces": re.sub(r",([^,\n]*),", r"\t\1 ", CLEAN),
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands points": re.sub(r"(\d)(\d{3}),", r"\1.\2,", EUROPEAN),
    "thousands spaces": re.sub(r"(\d)(\d{3}),", "\\1\u00a0\\2,", EUROPEAN),
    "thousands commas": re.sub(r"(-?\d)(\d{3}\.\d+)", r'"\1,\2"', CLEAN),
    "Fortran exponents": CLEAN.replace("10.5", "1.05D+01"),
    "Persian": CLEAN.translate(str.maketrans("0123456789.,-", "۰۱۲۳۴۵۶۷۸۹٫،−")),
    "Arabic": CLEAN.translate(str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")),
    "capitals": CLEAN.upper(),
    "titles": "Survey of 2021, block 7\nRows,3,,,\n\n" + CLEAN,
    "a title like a Geosoft mark": "Line 5\n" + EUROPEAN,
    "a title like a Geosoft comment": "// block 7\n" + EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "commented header": "# made today\n# " + CLEAN.replace(",", " "),
    "comment below the header": f"{HEADER}\n# first day, good weather\n{BODY}",
    "group names": "position,,,reading,\n" + CLEAN,
    "units row": f"{HEADER}\nm,m,m,mGal,mGal\n{BODY}",
    "units in names": "X (m) Y (m) Z [m] Bouguer (mGal) Error (mGal)\n" + BODY.replace(",", " "),
    "ruled header": f"{HEADER}\n----,----,----,----,----\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "index column": "," + HEADER + "\n" + re.sub(r"(?m)^(?=.)", "7,", BODY),
    "old line ends": CLEAN.replace("\n", "\r"),
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


def matrix(survey):
    return np.column_stack([survey.stations, survey.values, survey.sigma])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RESPELLINGS)
def test_a_respelt_table_reads_as_the_clean_one(file, name):
    survey = read_survey(file(RESPELLINGS[name]))
    assert survey.kind == "gravity"
    np.testing.assert_array_equal(matrix(survey), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[
            (f"{CLEAN}1500,-3300,13,{dummy},0.1\n", "dropped 1 of 4 rows with no value in gravity")
            for dummy in ("*", "", "-9999.99", "1e32", "-1.0E+32", "-99999", "NaN", "#N/A", "inf")
        ],
        (f"{HEADER}\n*,*,*,*,0.1\n{BODY}", "dropped 1 of 4 rows"),
        (CLEAN + "1500,-33", "dropped 1 row, the last"),
        (CLEAN + "Total,,,4.375,0.6\n", "sum the table up"),
        (CLEAN.replace("\n1300", f"\n{HEADER}\n1300"), "repeat the header"),
        (CLEAN + "End of file\n", "skipped 1 lines"),
        (CLEAN + "# 1500,-3300,13,4,0.1\n", "skipped 1 lines"),
        (("مساحة\n" + CLEAN).encode("cp1256"), "not UTF-8"),
    ],
)
def test_what_is_left_out_is_said(file, content, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")  # such as the ResourceWarning of another test's garbage
        warnings.simplefilter("always", UserWarning)
        np.testing.assert_array_equal(matrix(read_survey(file(content))), EXPECTED)
    assert any(message in str(w.message) for w in caught)
    assert {w.filename for w in caught} == {__file__}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace(".", ","), "the header has 5 names, but line 2 has 10 values"),
        (CLEAN.replace("11.5,", ""), "line 3: 4 values"),
        (CLEAN.replace("11.5,", "").replace(",", " "), "line 3: 4 values"),
        (CLEAN.replace("11.5", "11,5"), "line 3: 6 values"),
        (EUROPEAN.replace("11,5", "about 11"), "'about 11' in column 'elevation', data row 2"),
        ('x,y,z,g\n"1,200",5,1,1\n"1,300",7,1,2\n', "decimal or a thousands mark"),
        (CLEAN.replace("sigma", "gravity"), "could each be the gravity"),
        ('x,name,y,z\n1,a,2,3\n4,"b,5,6\n7,c,8,9\n', "line 3: a quote is never closed"),
        (BODY, "no positions among its columns column_1"),
        pytest.param(gzip.compress(CLEAN.encode())[:-20], "cannot be unpacked", id="cut gzip"),
        (bytes(range(256)), "neither text nor"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx or CSV"),
        ("<html>\n1 2\n</html>", "web page"),
    ],
)
def test_a_refusal_names_its_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_survey(file(content))


def test_a_dummy_like_number_among_its_neighbours_is_kept(file):
    assert read_table(file("x,y\n-10100,1\n-9999,2\n-9900,3\n")).x.tolist() == [-10100, -9999, -9900]


def test_a_code_page_can_be_named(file):
    path = file("نام,x,y\nشمال,1,2\n".encode("cp1256"))
    assert read_table(path, encoding="cp1256")["نام"].tolist() == ["شمال"]


def test_the_size_limit_holds_after_unpacking(file, monkeypatch):
    monkeypatch.setattr("jgeo.io.text.encoding.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read_table(file(gzip.compress(CLEAN.encode() * 50)))


@given(st.lists(st.floats(-1e20, 1e20).filter(lambda v: "999" not in str(v)), min_size=1, max_size=9))
def test_numbers_survive_a_round_trip_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "round.csv.gz"
    table = pd.DataFrame({"name": 'a, "b"', "x": values, "n": range(len(values))})
    write_table(table, path)
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


@pytest.mark.filterwarnings("ignore")
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from('\n",; \t#/*!e\x00')), max_size=6))
def test_a_mangled_table_is_read_or_refused(tmp_path_factory, edits):
    text, path = CLEAN, tmp_path_factory.getbasetemp() / "mangled.csv"
    for at, character in edits:
        text = text[:at] + character + text[at + 1 :]
    path.write_text(text)
    try:
        assert np.isfinite(read_survey(path).stations).all()
    except InputError as error:
        assert "mangled.csv" in str(error)


def test_written_text_is_no_formula():
    write_table(pd.DataFrame({"=name": ["=1+1", "@A1", "-2", "ok"], "v": -1.5}), stream := io.StringIO())
    assert stream.getvalue() == "'=name,v\n'=1+1,-1.5\n'@A1,-1.5\n-2,-1.5\nok,-1.5\n"


def test_a_row_of_units_is_not_lost_in_writing(file, tmp_path):
    write_table(read_table(file("distance,z,gravity\nkm,m,uGal\n1.5,2,3000\n")), tmp_path / "out.csv")
    survey = read_survey(tmp_path / "out.csv")
    assert (survey.stations.tolist(), survey.values.tolist()) == ([[1500, 2]], [3])


def test_a_failed_write_leaves_the_old_file(file):
    path = file("old")
    with pytest.raises(ZeroDivisionError), atomic_path(path) as temporary:
        temporary.write_text("new")
        raise ZeroDivisionError
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])
