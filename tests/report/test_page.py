"""What the page holds, without a browser."""

import base64
import dataclasses
import json
import lzma
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo.cli import main
from jgeo.io.exports.placed import layers_of
from jgeo.report import cells
from jgeo.report.markup import MISSING, packed
from tests import fabricated


def unpacked(array):
    codes = np.frombuffer(base64.b64decode(array["codes"]), "<u2")
    return np.where(codes == MISSING, np.nan, (array["first"] + codes.astype(float)) * array["step"])


def words(html):
    return re.sub("<.*?>", " ", re.search("<main>(.*)</main>", html, re.S)[1])


@given(st.lists(st.floats(-1e12, 1e12) | st.just(np.nan), min_size=1))
def test_packing_keeps_values_gaps_and_zero(values):
    values = np.array([*values, 0.0])
    back = unpacked(packed(values))
    np.testing.assert_allclose(
        back, values, rtol=0, atol=(np.nanmax(values) - np.nanmin(values)) / 5e4 + 1e-30
    )
    assert back[-1] == 0


def test_the_command_opens_a_file_of_the_first_release(tmp_path):
    old = Path(__file__).parents[1] / "io/result-version-1.nc.xz"
    (tmp_path / "old.nc").write_bytes(lzma.decompress(old.read_bytes()))
    assert main(["report", str(tmp_path / "old.nc"), "--out", str(tmp_path / "page.html")]) == 0
    text = words((tmp_path / "page.html").read_text("utf-8"))
    assert all(part in text for part in ("density, separate", "density, joint", "What was assumed"))


@pytest.mark.parametrize(
    ("file", "out"), [("result.nc", "result.nc"), ("result.nc", "a.png"), ("no.nc", "a.html")]
)
def test_the_command_refuses_and_writes_nothing(file, out, tmp_path):
    jgeo.io.save_result(tmp_path / "result.nc", fabricated.result(fabricated.PROFILE))
    assert main(["report", str(tmp_path / file), "--out", str(tmp_path / out)]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]


def test_it_says_what_was_assumed_and_warns_of_a_bad_fit():
    text = words(jgeo.Report(fabricated.everything()).html)
    for part in (
        "changes gradually",
        "cross-gradient",
        "Drill samples in 3 cells",
        "P(density &gt; 0.5 g/cm³)",
    ):
        assert part in text
    assert 'class="alarm"' in jgeo.Report(fabricated.result(fabricated.VOLUME, code=2, vector=True)).html


def test_results_without_a_mesh_or_without_numbers_still_give_a_page():
    plain = fabricated.result(fabricated.PROFILE, "data")
    assert "Slices" not in words(jgeo.Report(dataclasses.replace(plain, mesh=None)).html)
    lost = {"model": np.full(fabricated.VOLUME.shape, np.nan), "predicted": np.full(5, np.nan)}
    assert "mean nothing" in jgeo.Report(fabricated.result(fabricated.VOLUME, code=3, **lost)).html
    with pytest.raises(jgeo.InputError, match="batch"):
        jgeo.Report(fabricated.batch(plain, (2,)))


def test_thinning_keeps_the_mass(monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 60)
    mesh = jgeo.Mesh([[900, *[10] * 11, 900], np.linspace(8, 12, 7), 1.2 ** np.arange(9)])
    (layer,) = layers_of(fabricated.result(mesh))
    thinned = cells.Cells.of(mesh, 1)
    assert thinned.mesh.size <= 60
    mass = (layer.values(mesh) * mesh.volumes)[..., 1:-1].sum()
    assert (thinned.values(layer) * thinned.mesh.volumes).sum() == pytest.approx(mass)


def test_ten_million_cells_and_many_readings_are_thinned_with_a_note():
    mesh, places = (
        jgeo.Mesh.regular((500, 500, 40), 20.0),
        np.random.default_rng(0).uniform(0, 1e4, (250_000, 3)),
    )
    with pytest.warns(UserWarning, match="10,000,000 cells were thinned"):
        html = jgeo.Report(
            fabricated.result(mesh, count=len(places), dtype=np.float32, positions=places)
        ).html
    assert len(html.encode()) < 15e6
    assert "cells were thinned" in words(html) and "of the 250,000 readings" in words(html)
    numbers = json.loads(re.search('id="numbers">(.*?)</script>', html)[1])
    assert unpacked(numbers["models"]["layers"][0]["values"]).mean() == pytest.approx(1e7 / 16, rel=1e-3)
