import struct
from xml.etree import ElementTree

import discretize
import numpy as np
import pytest

from jgeo import Field, InputError, Mesh, Survey
from jgeo.io import (
    read_mesh,
    read_model,
    read_survey,
    read_topography,
    write_mesh,
    write_model,
    write_survey,
    write_vtk,
)

MESH = Mesh([[40, 10, 10, 10], [20, 25, 30], [5, 7.5]], (500_000.5, 7_000_000, 120))
PROFILE = Mesh([[40, 10, 10, 10], [5, 5, 7.5]], (-100, 120))
MESH_TEXT = "4 3 2\n500000.5 7000000 120\n40 3*10\n20 25 30\n5 7.5\n"
MAGNETIC = "65 25 50000\n65 25 1\n2\n500 700 40 -12.5 2\n600 700 40 31.5 3\n"


def marked(*coordinates):
    """A value that tells where it belongs."""
    return sum(c * 1000.0**-n for n, c in enumerate(reversed(coordinates)))


def marked_model(mesh):
    return marked(*(mesh.along(axis, c) for axis, c in enumerate(mesh.centres)))


@pytest.mark.parametrize("mesh", [MESH, PROFILE])
def test_meshes_and_models_pass_to_discretize_and_back(tmp_path, mesh):
    write_mesh(tmp_path / "ours.msh", mesh)
    write_model(tmp_path / "ours.den", mesh, marked_model(mesh))
    peer = discretize.TensorMesh.read_UBC(str(tmp_path / "ours.msh"))
    values = marked(*peer.cell_centers.T)
    np.testing.assert_allclose(peer.read_model_UBC(str(tmp_path / "ours.den")), values, rtol=1e-14)

    peer.write_UBC("theirs.txt", {"theirs.den": values}, str(tmp_path), comment_lines="! a remark\n")
    assert read_mesh(tmp_path / "theirs.txt") == mesh
    np.testing.assert_allclose(read_model(tmp_path / "theirs.den", mesh), marked_model(mesh), rtol=1e-14)


@pytest.mark.parametrize("kind", ["gravity", "gzz", "magnetic"])
def test_observations_pass_to_simpeg_and_back(tmp_path, kind):
    from simpeg.utils import io_utils

    code = {"gravity": "grav3d", "gzz": "gg3d", "magnetic": "mag3d"}[kind]
    field = Field(-50.5, 6.25, 50_548) if kind == "magnetic" else None
    survey = Survey([[500, 700, 10], [600, 800, 12.5]], [1.5, -2.25], [0.125, 0.25], kind, field)
    write_survey(tmp_path / "ours.obs", survey)
    peer = getattr(io_utils, f"read_{code}_ubc")(str(tmp_path / "ours.obs"))
    np.testing.assert_array_equal(peer.survey.receiver_locations, survey.stations)
    np.testing.assert_array_equal(peer.dobs, -survey.values if kind == "gravity" else survey.values)  # z up
    np.testing.assert_array_equal(peer.standard_deviation, survey.sigma)

    getattr(io_utils, f"write_{code}_ubc")(str(tmp_path / "theirs.obs"), peer)
    np.testing.assert_equal(vars(read_survey(tmp_path / "theirs.obs")), vars(survey))


@pytest.mark.parametrize(
    "text",
    [
        MESH_TEXT.replace("\n", " ! remark, 1 2\n\n"),
        MESH_TEXT.replace("40 3*10\n20 25", "40 10\n2 * 1.0D1 20\n25"),
        MESH_TEXT.replace(".", ","),
        MESH_TEXT.replace(" ", ","),
        MESH_TEXT.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_a_respelt_mesh(file, text):
    assert read_mesh(file(text)) == MESH


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MESH_TEXT.replace("3*10", "2*10"), r"4 \+ 3 \+ 2 cell widths but holds 8"),
        (MESH_TEXT.replace("3*10", "999999999999*10"), "but holds"),
        (MESH_TEXT.replace("25", "2x5"), "line 4: '2x5'"),
        (MESH_TEXT.replace("25", "-25"), "positive numbers"),
        ("9999 9999 9999\n0 0 0\n9999*1\n9999*1\n9999*1\n", "above the limit"),
        ("1\n0 10 99999999999\n1\n0 10 1\n", "whole numbers from 1"),
        ("2\n0 10 1\n1\n0 10 1\n", "distance segments"),
        ("x,y\n1,2\n3,4\n", "not a UBC tensor mesh"),
    ],
)
def test_a_bad_mesh(file, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh(file(text))


def test_air(file, tmp_path):
    model = read_model(file("-100\n1.0E-08\nNaN\n" + "0.5 ! rock\n" * 21), MESH)
    assert np.argwhere(np.isnan(model)).tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 0]]
    assert np.nansum(model) == 10.5
    hilly = Mesh(MESH.widths, MESH.origin, ground=np.where(np.arange(12).reshape(3, 4) == 1, 115, 120))
    write_model(tmp_path / "m.den", hilly, np.ones(MESH.shape))
    assert np.loadtxt(tmp_path / "m.den").tolist() == [1, 1, -100] + [1] * 21


def test_a_profile_model_as_a_matrix_or_a_list(file):
    model = np.arange(12).reshape(3, 4)
    np.testing.assert_array_equal(read_model(file("0 1 2 3\n4 5 6 7\n8 9 10 11\n"), PROFILE), model)
    np.testing.assert_array_equal(read_model(file("\n".join(map(str, model.T.flat))), PROFILE), model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n" * 11, "holds 11 values"),
        ("3 4\n" + "1\n" * 12, "holds 3×4"),
        ("1\n2\nrock\n", "line 3: 'rock'"),
    ],
)
def test_a_bad_model(file, text, message):
    with pytest.raises(InputError, match=message):
        read_model(file(text), PROFILE)


@pytest.mark.parametrize(
    "text",
    [
        "! title\n" + MAGNETIC.replace("\n", " !! remark\n\n"),
        MAGNETIC.replace("25 1", "25"),
        MAGNETIC.replace("\n", " an unmarked remark\n", 3),
        MAGNETIC.replace("25 1", "25 0").replace(" 40 ", " 40 65 25 "),
        MAGNETIC.replace(".", ","),
        MAGNETIC.replace(" ", ","),
        "65;25;50000;;\n65;25;1;;\n2;;;;\n500;700;40;-12,5;2\n600;700;40;31,5;3\n",
    ],
)
def test_respelt_magnetic_observations(file, text):
    expected = Survey([[500, 700, 40], [600, 700, 40]], [-12.5, 31.5], [2, 3], "magnetic", Field(65, 25, 5e4))
    np.testing.assert_equal(vars(read_survey(file(text))), vars(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MAGNETIC.replace("\n2\n", "\n2000000000\n"), "announces 2,000,000,000 stations but holds 2"),
        (MAGNETIC.replace("\n2\n", "\n1\n"), "announces 1 stations but holds 2"),
        (MAGNETIC.replace("\n2\n", "\n"), "line 3: expected the number of stations"),
        (MAGNETIC.replace(" 3\n", "\n"), "line 5: 4 values"),
        (MAGNETIC.replace("65 25 1", "90 0 1"), "25° off the inducing field"),
        (MAGNETIC.replace("65 25 1", "65 x 1"), "line 2: expected the measured"),
        (MAGNETIC.replace("65 25 50000", "50000 65 25"), "is no field"),
        ("datacomp=zz\n1\n500 700 40 1.5\n", "holds gzz observations"),
        ("datacomp=xx,xy\n1\n500 700 40 1 2\n", "reads zz"),
    ],
)
def test_bad_observations(file, text, message):
    with pytest.raises(InputError, match=message):
        read_survey(file(text), kind="magnetic")


def test_a_count_and_rows_serve_as_magnetics(file):
    survey = read_survey(file("2\n500 700 40 -12.5\n600 700 40 31.5\n"), kind="magnetic")
    assert (survey.kind, survey.field, survey.values.tolist()) == ("magnetic", None, [-12.5, 31.5])
    with pytest.warns(UserWarning, match="if it points down"):
        read_survey(file("2\n500 700 -40 -12.5\n600 700 -40 31.5\n"), kind="magnetic")


def test_the_heading_of_a_gradiometer_is_no_reading(file):
    survey = read_survey(file("datacomp=ka,zz\n1\n0 0 1 90 5 6 0.5 0.25\n"))
    assert (survey.values[0], survey.sigma[0]) == (6, 0.25)


@pytest.mark.parametrize("mesh", [MESH, PROFILE])
def test_a_vector_model_has_each_component_in_the_order_of_a_plain_one(tmp_path, mesh):
    vectors = np.stack([marked_model(mesh), -marked_model(mesh), np.full(mesh.shape, 1e-8)])
    vectors[:, 0, 1] = np.nan
    write_model(tmp_path / "v.fld", mesh, vectors)
    np.savetxt(tmp_path / "north.sus", np.loadtxt(tmp_path / "v.fld")[:, 1])
    np.testing.assert_array_equal(read_model(tmp_path / "north.sus", mesh), vectors[1])
    np.testing.assert_array_equal(read_model(tmp_path / "v.fld", mesh), vectors)


def test_a_plain_model_may_have_three_values_a_line(file):
    assert read_model(file("1 2 3\n" * 8), MESH)[:, 0, 0].tolist() == [1, 2]


def test_2d_topography_begins_with_a_count_and_the_top_of_its_mesh(file):
    with pytest.warns(UserWarning, match="mesh's top, 40 m"):
        points = read_topography(file("sep=;\n! line 7\n3 40\n100 10\n200 50\n250 20\n"))
    assert points.tolist() == [[100, 10], [200, 50], [250, 20]]
    with pytest.raises(InputError, match="announces 4 points but holds 3"):
        read_topography(file("4 40\n-100 10\n200 50\n250 20\n"))
    assert len(read_topography(file("3 40\n2 10\n1 50\n0 20\n"))) == 4


def test_raglan(data):
    mesh = read_mesh(data / "raglan/mesh.msh")
    model = read_model(data / "raglan/maginv3d.sus", mesh)
    peak = np.unravel_index(model.argmax(), mesh.shape)[::-1]
    assert [c[i] for c, i in zip(mesh.centres, peak, strict=True)] == [3350, 40250, -350]
    survey = read_survey(data / "raglan/obs.mag")
    assert (len(survey), survey.field) == (1638, (83, -32, 60000))


@pytest.mark.parametrize("mesh", [MESH, PROFILE])
def test_vtk_puts_every_value_in_its_cell(tmp_path, mesh):
    write_vtk(tmp_path / "m.vtr", mesh, {'ρ "<1>"': marked_model(mesh)})
    header, _, raw = (tmp_path / "m.vtr").read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    arrays = {}
    for array in ElementTree.fromstring(header + b"</VTKFile>").iter("DataArray"):
        (size,) = struct.unpack_from("<Q", raw, offset := int(array.get("offset")))
        arrays[array.get("Name")] = np.frombuffer(raw, "<f8", size // 8, offset + 8)
    centres = [(e[1:] + e[:-1]) / 2 for e in (arrays[f"{axis}_coordinates"] for axis in "zyx")]
    z, y, x = (c.ravel() for c in np.meshgrid(*centres, indexing="ij"))
    np.testing.assert_allclose(
        arrays['ρ "<1>"'], marked(x, y, z) if mesh.ndim == 3 else marked(x, z), rtol=1e-14
    )
