import numpy as np
import pyproj
import pytest

from jgeo import InputError
from jgeo.io import read_survey
from jgeo.io.summary import summarise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = "0,10,20,11,25,1\n0,10,40,12,45,2\n40,12,20,11,24,1\n"


def ends(picks):
    return np.hstack([picks.stations[picks.shots], picks.stations[picks.receivers]])


@pytest.mark.parametrize(
    "header",
    [
        "shot_x,shot_z,receiver_x,receiver_z,time_ms,sigma",
        "SX,SZ,GX,GZ,t/ms,err/ms",
        "Source Distance (m),Source Elevation,Geophone Distance,Geophone Elevation,First Break (ms),Error",
        "x_src,z_src,x_rec,z_rec,traveltime (milliseconds),std",
    ],
)
def test_a_table_of_picks(file, header):
    picks = read_survey(path := file(f"{header}\n{ROWS}"))
    assert ends(picks).tolist() == [[0, 10, 20, 11], [0, 10, 40, 12], [40, 12, 20, 11]]
    np.testing.assert_allclose([picks.values, picks.sigma], [[0.025, 0.045, 0.024], [1e-3, 2e-3, 1e-3]])
    assert (summarise(path)["positions"], summarise(path)["shots"]) == (3, 2)


def test_y_without_z_is_elevation_unless_it_is_called_northing(file):
    with pytest.warns(UserWarning, match="y was taken as elevation"):
        assert ends(read_survey(file("sx,sy,rx,ry,t_ms,n\n" + ROWS)))[0].tolist() == [0, 10, 20, 11]
    with pytest.warns(UserWarning, match="no elevations"):
        picks = read_survey(file("s_east,s_north,r_east,r_north,t_ms,n\n" + ROWS))
    assert picks.stations[0].tolist() == [0, 10, 0]


def test_times_without_a_unit_are_seconds_unless_no_wave_is_so_slow(file):
    with pytest.warns(UserWarning, match="read as milliseconds"):
        assert read_survey(file("sx,sz,rx,rz,t,n\n" + ROWS)).values[0] == 0.025
    assert read_survey(file("sx,sz,rx,rz,t\n0,0,3000,0,1.5\n")).values[0] == 1.5


def test_depths_feet_gaps_and_given_names(file):
    text = (
        "A (ft),shot_z,shot_depth,rec_x,rec_z,T1 (ms)\n10,50,20,9,51,8\n10,50,20,12,51,*\n10,50,20,15,51,-1\n"
    )
    with pytest.warns(UserWarning, match="dropped 2 of 3 picks"):
        picks = read_survey(file(text), kind="traveltime", columns={"shot_x": "A", "values": "T1"})
    assert (ends(picks).tolist(), picks.values.tolist()) == ([[3.048, 30, 9, 51]], [0.008])


def test_picks_in_degrees_are_projected(file):
    rows = "15,50,1,15.001,50.001,2,0.1\n15,50,1,15.002,50,3,0.1\n15,50,1,15,50.002,3,0.1\n"
    a, b = np.split(
        ends(read_survey(file("shot_lon,shot_lat,shot_z,rec_lon,rec_lat,rec_z,t\n" + rows)))[0], 2
    )
    right = pyproj.Geod(ellps="WGS84").line_length([15, 15.001], [50, 50.001])
    np.testing.assert_allclose(np.linalg.norm((a - b)[:2]), right, rtol=1e-3)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("shot,a,geophone,b,time,c", "no positions of shots and receivers"),
        ("sx,sz,rx,b,time_ms,c", "needs both shot_z and receiver_z"),
        ("sx,sz,rx,rz,time_s,c", "imply 0.83 m/s"),
        ("sx,sz,rx,rz,time (samples),c", "use s, ms or us"),
        ("sx,sz,rx,rz,tt,pick", "could each be the time"),
    ],
)
def test_bad_tables_of_picks(file, header, message):
    with pytest.raises(InputError, match=message):
        read_survey(file(f"{header}\n{ROWS}"), kind="traveltime")
