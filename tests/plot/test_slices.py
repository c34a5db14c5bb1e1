import numpy as np
import pytest
from matplotlib.quiver import Quiver

import jgeo
from jgeo import InputError, plot
from tests.plot.reading import panels

MESH = jgeo.Mesh.regular((6, 5, 4), 10.0)
COUNTED = np.arange(120.0).reshape(MESH.shape)


def test_slices_show_the_planes_asked_for_on_one_scale():
    found = panels(plot.slices({"m": COUNTED}, MESH, across="northing", at=[12, 48]))
    assert list(found) == ["m\nat northing 15 m", "m\nat northing 45 m"]
    for ax, row in zip(found.values(), (1, 4), strict=True):
        np.testing.assert_array_equal(ax.collections[0].get_array(), COUNTED[:, row])
    assert len({ax.collections[0].get_clim() for ax in found.values()}) == 1
    assert len(panels(plot.slices({"m": COUNTED}, MESH))) == 4  # no layer twice


@pytest.mark.parametrize("options", [{"at": [5]}, {"at": 0}, {"across": "depth"}, {"threshold": np.nan}])
def test_bad_slices_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        plot.slices({"m": COUNTED}, MESH, **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_blanks_the_cells_that_do_not_pass_it(sign):
    model = COUNTED[0]
    figure = plot.sections({"m": sign * model}, jgeo.Mesh.regular((6, 5), 10.0), threshold=sign * 20)
    (ax,) = panels(figure).values()
    np.testing.assert_array_equal(ax.collections[-1].get_array().mask, model > 20)


def test_arrows_show_the_part_of_a_vector_in_each_plane():
    body = jgeo.synthetic.block(MESH, (20, 30), (10, 20), (10, 20))
    figure = plot.sections({"m": np.multiply.outer([1, 2, 3], body)}, MESH, at=(25, 15, -15))
    arrows = [c for ax in panels(figure).values() for c in ax.collections if isinstance(c, Quiver)]
    found = [np.r_[a.X, a.Y, a.U, a.V].tolist() for a in arrows]
    assert found == [[25, 15, 1, 2], [25, -15, 1, -3], [15, -15, 2, -3]]
