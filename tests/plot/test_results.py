import numpy as np
import pytest

import jgeo
from jgeo import InputError, plot
from jgeo.plot.colours import scale_of
from tests.fabricated import PROFILE, VOLUME, batch, counted, joint, result
from tests.plot.reading import panels


def test_a_section_puts_each_cell_in_its_place_and_hides_air():
    model = counted(PROFILE.shape)
    (ax,) = panels(plot.sections({"density": model}, PROFILE)).values()
    cells = ax.collections[0]
    np.testing.assert_array_equal(cells.get_coordinates()[:, 0, 1], [50, 48, 44, 36])
    np.testing.assert_array_equal(cells.get_array().mask.sum(axis=0), [0, 0, 1, 2, 1, 0])
    np.testing.assert_array_equal(cells.get_array()[2], model[2])
    assert (ax.get_ylim(), ax.get_aspect(), ax.figure.axes[1].get_ylabel()) == ((36, 50), 1, "g/cm³")


def test_cuts_pass_through_the_body_and_skip_wide_padding():
    widths = [400, 100, *[10] * 12, 100, 400]
    mesh = jgeo.Mesh([widths, widths, [10] * 7], (-500, -500, 0))
    model = -jgeo.synthetic.block(mesh, (20, 50), (60, 90), (20, 50))
    found = panels(plot.sections({"salt": model}, mesh))
    assert list(found) == [f"salt\nat {p} m" for p in ("elevation -35", "northing 75", "easting 35")]
    assert all(
        ax.collections[0].get_array().sum() == -9 and ax.get_xlim() == (0, 120) for ax in found.values()
    )
    assert "salt\nat easting 105 m" in panels(plot.sections({"salt": model}, mesh, at=(101, 5, -5)))


def test_compare_shares_a_scale_and_outlines_the_truth():
    mesh = jgeo.Mesh.regular((6, 4), 10.0)
    truth = {"a": jgeo.synthetic.block(mesh, (10, 30), depth=(10, 20))}
    rows = {"true": truth, "found": {"a": 3 * np.asarray(truth["a"]), "b": counted(mesh.shape)}}
    found = panels(plot.compare(rows, mesh, outline=truth))
    assert list(found) == ["true a", "found a", "found b"]
    assert found["true a"].collections[0].get_clim() == found["found a"].collections[0].get_clim() == (0, 3)
    corners = np.concatenate(found["found a"].collections[1].get_segments())
    assert (len(corners), *corners.min(0), *corners.max(0)) == (12, 10, -20, 30, -10)


def test_zero_is_white_whatever_the_range():
    for values in ([-1, 5], [0, 2], [-3, 0], [0, 0]):
        scale = scale_of([np.array(values, float)], "")
        assert min(scale.cmap(scale.norm(0.0))) > 0.93


def test_cross_gradient_of_two_planes():
    x, z = np.meshgrid(*PROFILE.centres)
    rows = {"crossed": {"a": 2 * x, "b": 3 * z}, "parallel": {"a": x, "b": -x}}
    crossed, parallel = panels(plot.cross_gradient(rows, PROFILE)).values()
    assert (crossed.collections[0].get_array()[0, 0], parallel.collections[0].get_array().max()) == (6, 0)


def test_cross_plot_groups_cells_by_rock():
    pair, ore = joint(PROFILE, guide=None), np.zeros(PROFILE.shape, bool)
    ore[2, 1] = True
    ax = panels(plot.cross_plot(pair, rocks={"ore": ore}))["joint"]
    assert ax.collections[1].get_offsets().tolist() == [[1 + 13 / 8, 2 + 13 / 8]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("susceptibility (SI)", "density (g/cm³)")


def test_a_body_shows_only_its_outer_faces():
    model = np.zeros(VOLUME.shape)
    model[1, 1, 1:3] = -1
    figure = plot.bodies({"density": model}, VOLUME)
    figure.draw_without_rendering()
    assert len(panels(figure)["density < -0.5 g/cm³"].collections[0].get_paths()) == 10


def test_fit_maps_a_grid_in_any_order():
    x, y = np.meshgrid(np.arange(5.0), np.arange(4.0))
    order = np.random.default_rng(0).permutation(20)
    fields = {
        "positions": np.c_[x.ravel(), y.ravel(), np.ones(20)][order],
        "observed": (x + 10 * y).ravel()[order],
    }
    ax = panels(plot.fit(result(VOLUME, count=20, **fields)))["observed gravity"]
    np.testing.assert_array_equal(ax.collections[0].get_array(), x + 10 * y)


def test_convergence_ends_at_the_last_iteration():
    found = panels(plot.convergence(joint(PROFILE)))
    assert found["separate: misfit"].lines[0].get_ydata().tolist() == [18, 1.8, 0.8]
    assert found["cross-gradient"].lines[0].get_ydata().tolist() == [0.5, 0.25]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: joint(VOLUME, (r"$\bad{$", "_b")),
        lambda: result(PROFILE, "traveltime"),
        lambda: result(PROFILE, "data", count=1, model=np.zeros(PROFILE.shape)),
        lambda: result(VOLUME, "magnetic", vector=True, count=1, code=3, predicted=np.full(1, np.nan)),
    ],
    ids=["odd names", "traveltime", "flat", "invalid vector"],
)
def test_summary_draws_anything_within_its_page(make):
    figure = plot.summary(outcome := make())
    figure.draw_without_rendering()
    assert figure.get_suptitle().endswith(outcome.status)
    labels = [ax.yaxis.label.get_window_extent() for ax in figure.axes]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in labels)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.sections({"a": np.zeros(PROFILE.shape)}), "give their jgeo.Mesh"),
        (lambda: plot.sections({"a": np.zeros((6, 3))}, PROFILE), r"shape \(6, 3\)"),
        (lambda: plot.sections(result(VOLUME), at=(0, 0, 0)), "within"),
        (lambda: plot.fit(batch(result(PROFILE), (2,))), "draw one member"),
        (lambda: plot.cross_gradient(result(PROFILE)), "needs two models"),
        (lambda: plot.bodies(result(PROFILE)), "is a profile"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


def test_sections_pass_through_a_body_rather_than_a_heap_at_the_side():
    model = np.zeros((8, 40, 40))
    model[2:7, 5:12, :3], model[2:7, 20:25, 25:30] = 1.0, 0.6
    figure = plot.sections({"density": model}, jgeo.Mesh.regular((40, 40, 8), 10.0))
    assert any("at easting 275 m" in ax.get_title() for ax in figure.axes)
