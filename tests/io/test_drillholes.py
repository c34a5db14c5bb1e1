import numpy as np
import pytest

import jgeo


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "holes.csv").write_text(text, encoding="utf-8")
        return jgeo.io.read_drillholes(tmp_path / "holes.csv", **options)

    return read


def test_points_and_their_units(read):
    text = (
        "easting,northing,elevation,Density (kg/m3),density_sigma,susc (10^-5 SI)\n500,700,-30,2900,20,150\n"
    )
    holes = read(text, host_density=2.67)
    assert holes.tops.tolist() == holes.bases.tolist() == [[500, 700, -30]]
    assert holes.values["density"] == pytest.approx(0.23) and holes.sigma["density"] == pytest.approx(0.02)
    assert holes.values["susceptibility"] == pytest.approx(1.5e-3)


@pytest.mark.parametrize("dip", [30, -30])
def test_intervals_follow_the_collar_and_its_direction(read, dip):
    holes = read(
        "HoleID,collar_x,collar_y,collar_z,azimuth,dip,from,to,Lithology\n"
        f"A,1000,2000,50,90,{dip},0,40,shale\nA,,,,,,40,100,ore\nB,1500,2600,60,,{3 * dip},10,20,ore\n"
    )
    run = 100 * np.cos(np.pi / 6)
    np.testing.assert_allclose(
        holes.bases, [[1000 + 0.4 * run, 2000, 30], [1000 + run, 2000, 0], [1500, 2600, 40]], atol=1e-9
    )
    np.testing.assert_allclose(holes.tops[1], holes.bases[0])
    assert holes.rocks == ("shale", "ore", "ore")


def test_a_curved_hole_follows_its_arc(read):
    radius, depths = 300, np.arange(0, 301, 10)
    rows = [f"H,1000,0,0,{90 - np.degrees(depth / radius)},{depth},0.1" for depth in depths[::-1]]
    holes = read("\n".join(["hole,distance,elevation,azimuth,dip,depth,density", *rows]), azimuth=180)
    arc = np.c_[1000 - radius * (1 - np.cos(depths / radius)), -radius * np.sin(depths / radius)]
    np.testing.assert_allclose(holes.tops[::-1], arc, atol=0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("distance,depth,density\n100,5,0.1", "no elevation"),
        ("distance,elevation,gold\n100,5,0.1", "no density"),
        ("distance,elevation,from,density\n100,0,5,0.1", "from and to"),
        ("distance,elevation,from,to,density\n100,0,9,5,0.1", "from 9 to 5"),
        ("distance,elevation,dip,depth,density\n100,0,60,5,0.1", "lacks a coordinate, depth or direction"),
        ("distance,elevation,azimuth,dip,depth,density\n100,0,60,120,5,0.1", "dip of 120"),
        ("hole,distance,elevation,depth,density\nA,100,-5,5,0.1\nA,100,-9,9,0.1", "several positions"),
        ("distance,elevation,density (lb/ft3)\n100,0,9", "no known unit"),
        ("distance,elevation,density,susceptibility,sigma\n100,0,0.1,0.1,0.1", "whose σ"),
        ("distance,elevation,density,sigma\n100,0,0.1,0", "must be positive"),
        ("distance,elevation,density\n100,0,0.1\n100,-5,dense", "not a number"),
    ],
)
def test_faulty_tables_are_refused(read, text, words):
    with pytest.raises(jgeo.InputError, match=words):
        read(text + "\n")
