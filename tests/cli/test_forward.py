import io

import numpy as np
import pandas as pd
import pytest

from jgeo.cli import main


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    """A 100 m cube of value 1 whose top lies at -50 m, under a cell of air."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mesh.msh").write_text("1 1 2\n499950 6999950 50\n100\n100\n100 100\n")
    (tmp_path / "cube").write_text("-100\n1\n")
    (tmp_path / "at.csv").write_text("x,y,z\n500130,6999930,20\n500000,7000000,0\n500050,7000050,0\n")


def forward(capsys, words):
    code = main(f"forward --mesh mesh.msh --model cube {words}".split())
    return code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("words", "expected"),  # by Harmonica and Choclo
    [
        ("--gravity at.csv", [0.116651, 0.629385, 0.370925]),
        ("--gzz at.csv", [1.879021, 113.0443, 41.01548]),
        ("--magnetic at.csv --field -30 -20 5e4", [-522.5701, -842.3899, 336.6208]),
    ],
)
def test_reference_values(capsys, words, expected):
    code, out, err = forward(capsys, words)
    table = pd.read_csv(io.StringIO(out))
    assert (code, err, list(table)) == (0, "", ["easting", "northing", "elevation", "predicted"])
    np.testing.assert_allclose(table.predicted, expected, rtol=5e-6)


def test_a_station_on_a_corner_gives_a_number(capsys, tmp_path):
    (tmp_path / "at.csv").write_text("x,y,z\n500050,7000050,-50\n")
    gravity, magnetic = (
        pd.read_csv(io.StringIO(forward(capsys, words)[1])).predicted.item()
        for words in ("--gravity at.csv", "--magnetic at.csv --field 60 10 5e4")
    )
    assert gravity == pytest.approx(0.646999, rel=2e-6) and np.isfinite(magnetic)


def test_a_station_outside_the_mesh_is_named(capsys, tmp_path):
    (tmp_path / "at.csv").write_text("x,y,z\n7000000,500000,0\n")
    code, out, err = forward(capsys, "--gravity at.csv")
    assert (code, out) == (2, "") and "at.csv: station 0 at (7000000, 500000, 0) is outside" in err


@pytest.mark.parametrize("side", [1, -1])
def test_stations_beside_a_finely_meshed_body(capsys, tmp_path, side):
    (tmp_path / "mesh.msh").write_text("5 10 2\n-50 -50 50\n5*20\n10*10\n100 100\n")
    (tmp_path / "cube").write_text("-100\n1\n" * 50)
    (tmp_path / "at.csv").write_text(f"x,y,z\n{130 * side},{-70 * side},20\n0,0,0\n")
    code, out, err = forward(capsys, "--gravity at.csv")
    assert code == 0 and "outside the mesh" in err
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).predicted, [0.116651, 0.629385], rtol=5e-6)


def test_a_gap_below_the_ground_is_counted_aloud(capsys, tmp_path):
    (tmp_path / "cube").write_text("1\nNaN\n")
    (tmp_path / "at.csv").write_text("x,y,z\n500000,7000000,150\n")
    code, out, err = forward(capsys, "--gravity at.csv")
    assert code == 0 and "no value in 1 cells" in err
    assert 0 < pd.read_csv(io.StringIO(out)).predicted.item() < 0.629385
