import argparse
import json

import pytest

from jgeo.cli import info


@pytest.mark.parametrize(
    ("text", "kind", "count", "column", "limits"),
    [
        ("X (km),Y,Z,TMI\n1,0,5,-2\n2,0,5,7\n3,0,5,*\n", "magnetic", 2, "easting", [1000, 2000]),
        ("lon,lat,z,gravity\n140,-21,0,1\n141,-20,0,2\n", "gravity", 2, "latitude", [-21, -20]),
        ("2\n500 0 1\n600 0 3\n", "points", 2, "elevation", [1, 3]),
        ("time,mag,empty\n10:00:00,5,*\n10:01:00,6,*\n", "table", 2, "empty", None),
        ("2 1 2\n0 0 100\n2*10\n10\n5 15\n", "mesh", 4, "elevation", [80, 100]),
        ("1\n0 100 4\n\n2\n0 10 2\n30 1\n", "mesh", 12, "elevation", [-30, 0]),
        ("0.5\n-100\n0.25\n", "model", 3, "values", [0.25, 0.5]),
        ("3 2\n1 2 3\n4 5 6\n", "model", 6, "values", [1, 6]),
        ("2\n0 0\n10 0\n1\n1 2 0.01\n", "traveltime", 1, "traveltime", [0.01, 0.01]),
        ("DSAA\n2 2\n0 100\n0 100\n1 3\n1 2 3 1.71e38\n", "grid", 3, "values", [1, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*dropped 1 of 3")
def test_every_kind_is_told_by_its_content(tmp_path, capsys, text, kind, count, column, limits):
    (tmp_path / "file").write_text(text)
    info.add_arguments(parser := argparse.ArgumentParser())
    assert info.run(parser.parse_args([str(tmp_path / "file")])) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["kind"], summary["count"], summary["columns"][column]) == (kind, count, limits)
