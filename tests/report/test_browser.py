"""The page in headless Chromium, with the network off."""

import contextlib
import dataclasses
import io

import numpy as np
import pytest
from PIL import Image

import jgeo
from tests import fabricated

pytestmark = pytest.mark.browser
NAME = "<script>alert(1)</script><img src=x>"
TRACES = """selector => [...document.querySelectorAll(selector)].map(plot => plot.data.map(trace =>
    JSON.parse(JSON.stringify(trace, (_, v) => ArrayBuffer.isView(v) ? [...v] : v))))"""
FRAMES = "async () => { for (let n = 0; n < 3; n++) await new Promise(requestAnimationFrame) }"


@contextlib.contextmanager
def opened(browser, folder, html, width=900):
    """The page. It must ask for nothing, raise no dialog and keep its console clean."""
    (file := folder / "page.html").write_text(html, "utf-8")
    page, said = browser.new_page(viewport={"width": width, "height": 700}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: said.append(message.text))
    page.on("pageerror", lambda error: said.append(str(error)))
    page.on("dialog", lambda dialog: (said.append("a dialog"), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith((file.as_uri(), "data:", "blob:")) or said.append(r.url))
    page.goto(file.as_uri())
    yield page
    page.close()
    assert not [text for text in said if "GPU stall" not in text]  # the software renderer's own remark


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


@pytest.fixture(scope="module")
def result():
    return fabricated.everything(("density", NAME), rock=NAME)


@pytest.fixture(scope="module")
def page(browser, result, tmp_path_factory):
    with opened(browser, tmp_path_factory.mktemp("page"), jgeo.Report(result, title=NAME).html) as page:
        yield settled(page)


def test_every_figure_is_drawn_and_names_stay_text(page):
    assert page.locator(".plot").count() == page.locator(".plot.js-plotly-plot").count() == 20
    assert page.locator("main script, main img").count() == 0
    for place in ("h1", "figcaption", ".shell label", ".legend", "td", "dt", "dd"):
        assert any(NAME in text for text in page.locator(place).all_inner_texts()), place


def test_a_slice_holds_the_models_values_in_their_places(page, result):
    mesh = result.mesh
    model = np.where(mesh.rock, result["density"].model, np.nan)
    for normal, index, expected in (
        ("0", 4, model[::-1, :, 4]),
        ("1", 5, model[::-1, 5]),
        ("2", 3, model[4]),
    ):
        page.select_option("[name=normal]", normal)
        settled(page).fill("[name=place]", str(index))
        cut = settled(page).evaluate(TRACES, "[data-layer='0']")[0][0]
        np.testing.assert_allclose(np.array(cut["z"], float), expected, atol=1e-4)
    assert (cut["x"], cut["y"]) == (mesh.edges[0].tolist(), mesh.edges[1].tolist())
    assert "elevation 175 m" in page.inner_text("#slices form")


def test_an_isosurface_is_the_closed_sphere_that_it_should_be(page):
    shell = page.locator(".shell").first
    shell.locator("[name=shown]").check()
    shell.locator("[name=level]").fill("0.25")
    body = settled(page).evaluate(TRACES, "#bodies .plot")[0][0]
    points, corners = np.transpose([body[k] for k in "xyz"]), np.transpose([body[k] for k in "ijk"])
    np.testing.assert_allclose(np.linalg.norm(points - (225, 275, 175), axis=1), 120, rtol=0.08)
    assert np.linalg.det(points[corners]).sum() / 6 == pytest.approx(4 / 3 * np.pi * 120**3, rel=0.2)
    assert len(points) - len(corners) / 2 == 2  # Euler's characteristic


@pytest.mark.parametrize(("part", "plot"), [("#slices", "[data-layer='0']"), ("#bodies", "#bodies canvas")])
def test_each_control_changes_the_picture(page, part, plot):
    def picture():
        settled(page).evaluate(FRAMES)
        return np.asarray(Image.open(io.BytesIO(page.locator(plot).screenshot())).convert("L"), int)

    def changed(a, b):
        return a.shape != b.shape or (np.abs(a - b) > 8).sum() > 5

    boxes = page.locator("#bodies [name=shown]").all()
    for box in boxes:
        box.uncheck()
    before, controls = picture(), page.locator(f"{part} form :is(input, select)").all()
    assert len(controls) >= 5 and not changed(before, picture())
    for control in controls:
        name = control.get_attribute("name")
        if name == "stage":  # rock units have no separate model
            boxes[1].check()
            before = picture()
        if name in ("normal", "stage"):
            control.select_option(index=1)
        elif name == "place":
            control.fill("5")  # through the drill samples
        else:
            control.press("Space" if control.get_attribute("type") == "checkbox" else "PageUp")
        assert changed(before, before := picture()), name
        if name == "level":  # a body left on would hide those inside it
            control.locator("../..").locator("[name=shown]").uncheck()
            before = picture()


def test_a_tomogram_in_a_notebooks_frame_fits_a_narrow_window(browser, tmp_path):
    mesh = jgeo.Mesh.regular((12, 6), 10.0)
    picks = np.array([[5.0, 0, x, 0] for x in (25, 45, 65, 85, 115)])
    made = fabricated.result(mesh, "traveltime", start=1000, positions=picks)
    made = dataclasses.replace(made, notes=(("long", "x" * 200),))
    with opened(browser, tmp_path, jgeo.Report(made)._repr_html_(), width=380) as page:
        frame = settled(page.wait_for_selector("iframe").content_frame())
        assert frame.locator("figcaption").all_inner_texts()[:2] == ["velocity", "ray coverage"]
        assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")
        masked = np.array(frame.evaluate(TRACES, "[data-layer='0']")[0][0]["z"], float)
        assert np.isnan(masked[0]).all() and np.isfinite(masked[-1]).any()
        frame.uncheck("[name=seen]")
        whole = settled(frame).evaluate(TRACES, "[data-layer='0']")[0][0]["z"]
        np.testing.assert_allclose(whole, made.model[::-1], atol=1e-3)
