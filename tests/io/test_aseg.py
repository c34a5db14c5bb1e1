import pytest

from jgeo import InputError
from jgeo.io import read_table

FIELDS = ["LINE:F8.1", "EAST:F7.1:NULL=9999.9:UNIT:km:NAME=Easting", "FID:I3:UNIT::NAME=Fiducial", "METER:A8"]
FIXED = "    10.0 1500.5  1  CG 5 a\n    10.0 9999.9  2   G-110\n"


def read(file, records, first=""):
    lines = [
        f"DEFN{n:03d}ST=RECORD,RT=DATA;{field}" for n, field in enumerate([first + FIELDS[0], *FIELDS[1:]])
    ]
    file("\n".join([*lines, "DEFN ST=RECD,RT=;END DEFN"]), "a.dfn")
    return read_table(file(records, "a.dat").with_suffix(".dfn"))


@pytest.mark.parametrize("first", ["", "RT:A4;"])
@pytest.mark.parametrize(
    "records",
    [
        FIXED,
        FIXED.replace("\n", " *\n"),
        FIXED.replace("    10", "10"),
        "PROJGDA94 / MGA zone 54\n" + FIXED.replace("    10", "DATA    10"),
        "10\t1500.5\t1\tCG 5 a\n10\t9999.9\t2\tG-110\n",
    ],
)
def test_records_as_loose_as_the_asegs_own_examples(file, records, first):
    table = read(file, records, first)
    assert table[["LINE", "EAST", "FID", "METER"]].fillna(0).values.tolist() == [
        [10, 1500.5, 1, "CG 5 a"],
        [10, 0, 2, "G-110"],
    ]
    assert table.attrs["units"] == {"EAST": "km"}


def test_a_record_type_left_blank(file):
    assert read(file, FIXED.replace("    10", " " * 8 + "10"), "RT:A4;").METER.tolist() == ["CG 5 a", "G-110"]


def test_records_of_another_definition_are_refused(file):
    with pytest.raises(InputError, match="belong together"):
        read(file, "1 2\n3 4\n")
