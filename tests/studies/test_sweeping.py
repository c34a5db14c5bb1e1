import datetime
import signal
import subprocess
import sys
import textwrap
import types

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jgeo
from jgeo.studies import runner, sweep
from jgeo.studies.fingerprint import fingerprint
from jgeo.studies.grid import Grid
from tests import fabricated


def wave(a, n, shape="sin"):
    return {"curve": a * getattr(jnp, shape)(n * jnp.arange(3.0)), "twice": 2 * n}


def test_numbers_are_vmapped_and_the_rest_looped():
    traces = []

    def counted(**settings):
        traces.append(settings["shape"])
        return wave(**settings)

    grid = {"a": [1.0, 2.5, 4.0], "shape": ["sin", "cos"], "n": range(3)}
    found = sweep(counted, grid, batch=2, dims={"curve": ["x"]})
    assert traces == ["sin", "cos"]
    assert found.curve.dims == ("a", "shape", "n", "x") and found.twice.dtype.kind == "i"
    np.testing.assert_allclose(found.curve.sel(a=2.5, shape="cos", n=2), 2.5 * np.cos([0, 2, 4]))
    assert (found.error == "").all()


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1, max_size=4))
def test_groups_hold_each_member_once_and_share_their_looped_settings(axes):
    grid = Grid({f"s{i}": range(n) if mapped else list("abcd"[:n]) for i, (n, mapped) in enumerate(axes)})
    assert sorted(grid.groups().ravel()) == list(range(grid.size))
    assert all(grid.looped(m) == grid.looped(row[0]) for row in grid.groups() for m in row)


def test_a_joint_result_becomes_a_variable_a_model():
    joint = fabricated.joint(jgeo.Mesh.regular((4, 3, 2), 10.0))

    def study(weight):
        return eqx.tree_at(lambda j: j.results[1].model, joint, weight * joint["density"].model)

    found = sweep(study, {"weight": [1.0, 3.0]})
    assert found.density.dims == ("weight", "elevation", "northing", "easting")
    np.testing.assert_array_equal(found.density.sel(weight=3), 3 * joint["density"].model)
    assert (found.status == joint.status).all() and (found.weight_used == joint.weight).all()


def test_a_dict_labels_objects_and_keeps_numbers_concrete():
    found = sweep(lambda f, n: f(np.arange(n)), {"f": {"top": max, "total": sum}, "n": {3: 3, 5: 5}})
    assert found.value.sel(f="total", n=5) == 10 and found.value.sel(f="top", n=3) == 2


def test_a_function_that_cannot_be_traced_is_looped_with_a_warning():
    with pytest.warns(RuntimeWarning, match="could not be vmapped"):
        found = sweep(lambda n: np.ones(n).sum(), {"n": [2, 3]})
    assert found.value.values.tolist() == [2, 3]


def test_batches_shrink_to_fit_memory(monkeypatch):
    def hungry(a):
        return jnp.sort(jnp.sin(a * jnp.arange(10_000.0)))[5000]

    sizes, compile_hoisted = [], runner.compile_hoisted

    def spy(function, example):
        program, needed = compile_hoisted(function, example)
        sizes.append((len(example["a"]), needed))
        return program, needed

    monkeypatch.setattr(runner, "compile_hoisted", spy)
    monkeypatch.setattr(runner, "device_memory", lambda: 600_000)
    found = sweep(hungry, {"a": np.arange(1.0, 11)}, batch=10)
    assert sizes[0][0] == 10 and sizes[-1][0] < 4 and sizes[-1][1] <= 300_000
    expected = np.sort(np.sin(np.arange(1, 11)[:, None] * np.arange(10_000)))[:, 5000]
    np.testing.assert_allclose(found.value, expected, atol=1e-12)


def test_failed_members_are_named_and_the_rest_kept():
    def fragile(a, mode):
        if mode == "broken":
            raise KeyError("no such thing")
        return {"root": jnp.sqrt(eqx.error_if(a, a == 9, "nine")), "count": jnp.int32(1)}

    with pytest.warns(RuntimeWarning, match="6 of 8 members failed"):
        found = sweep(fragile, {"a": [4.0, -1.0, 9.0, 16.0], "mode": ["fine", "broken"]})
    fine = found.sel(mode="fine")
    np.testing.assert_array_equal(fine.root, [2, np.nan, np.nan, 4])
    assert fine.error.values[1] == "root is NaN" and "nine" in fine.error.values[2]
    assert "no such thing" in found.error.sel(mode="broken", a=4).item()
    assert found["count"].sel(mode="broken").isnull().all()


def test_outputs_of_changing_shape_fail_their_member():
    with pytest.warns(RuntimeWarning, match="differs"):
        found = sweep(lambda n: np.ones(n), {"n": {2: 2, 3: 3}})
    assert found.value.shape == (2, 2) and found.value.sel(n=3).isnull().all()


def test_a_file_resumes_only_what_it_lacks(tmp_path):
    path, calls, broken = tmp_path / "deep" / "study.nc", [], {"b"}

    def study(name, flag):
        calls.append(name)
        return {"code": 1 // (name not in broken) * ord(name), "word": name * 2, "flag_seen": flag}

    grid = {"name": ["a", "b"], "flag": [True, False]}
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        sweep(study, grid, path=path, version="1")
    broken.clear(), calls.clear()
    resumed = sweep(study, grid, path=path, version="1")
    assert calls == ["b", "b"]
    xr.testing.assert_identical(resumed, sweep(study, grid))
    assert resumed.code.dtype.kind == "i" and resumed.flag_seen.dtype == bool
    assert xr.load_dataset(path).code.sel(name="b").values.tolist() == [98, 98]


def test_a_killed_process_is_resumed(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        textwrap.dedent("""
        import os, signal
        import jgeo

        def study(n):
            print(n, flush=True)
            if n == 2 and not os.path.exists("killed"):
                open("killed", "w").close()
                os.kill(os.getpid(), signal.SIGKILL)
            return n * n

        jgeo.studies.ledger.SAVING_SHARE = float("inf")
        jgeo.studies.sweep(study, {"n": {n: n for n in range(4)}}, path="study.nc")
        """)
    )
    first, second = (
        subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.returncode == -signal.SIGKILL, first.stderr
    assert second.stdout.split() == ["2", "3"], second.stderr
    assert xr.load_dataset(tmp_path / "study.nc").value.values.tolist() == [0, 1, 4, 9]


def scaled_by(factor):
    return lambda a: a * factor


def test_a_file_from_another_study_is_refused_and_left_alone(tmp_path):
    path, grid = tmp_path / "study.nc", {"a": {1: 1.0}}
    sweep(scaled_by(np.ones(2)), grid, path=path)
    content = path.read_bytes()
    assert sweep(scaled_by(np.ones(2)), grid, path=path).value.values.tolist() == [[1, 1]]
    for function, other in (
        (scaled_by(np.zeros(2)), grid),
        (lambda a: a, grid),
        (scaled_by(np.ones(2)), {"a": [2]}),
    ):
        with pytest.raises(jgeo.InputError, match=r"different study|another grid"):
            sweep(function, other, path=path)
    assert path.read_bytes() == content
    xr.Dataset({"mine": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(jgeo.InputError, match="holds no study"):
        sweep(wave, {"a": [1], "n": [1]}, path=path)
    path.write_text("notes")
    with pytest.raises(jgeo.InputError, match="damaged"):
        sweep(wave, {"a": [1], "n": [1]}, path=path)


def test_the_fingerprint_sees_into_problems_keys_and_compiled_functions():
    def made(sigma=1.0, cell=10.0, seed=0, factor=2):
        mesh = jgeo.Mesh.regular((3, 2), cell)
        problem = jgeo.Problem(jgeo.Gravity(mesh, [[5.0, 1.0]]), np.ones(1), sigma)
        key, helper = jax.random.key(seed), jax.jit(scaled_by(factor))
        return fingerprint(lambda: (problem, key, helper))

    assert made() == made()
    assert len({made(), made(sigma=2.0), made(cell=11.0), made(seed=1), made(factor=3)}) == 5


def test_the_fingerprint_sees_what_is_used_of_the_users_modules():
    def made(used=1, unused=1):
        package, helpers = types.ModuleType("mine"), types.ModuleType("mine.helpers")
        package.helpers = helpers
        exec(f"def used(): return {used}\ndef unused(): return {unused}", vars(helpers))
        return fingerprint(eval("lambda: [mine.helpers.used() for _ in 'ab']", {"mine": package}))

    assert made() == made(unused=2) != made(used=2)


def test_the_fingerprint_does_not_look_into_libraries(monkeypatch):
    before = fingerprint(lambda: np.e)
    monkeypatch.setattr(np, "e", 3.0)
    assert fingerprint(lambda: np.e) == before


@pytest.mark.parametrize("make", [lambda n: datetime.date(2020, 1, n), lambda n: n * sparse.eye_array(3)])
def test_the_fingerprint_sees_dates_and_sparse_matrices(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


@pytest.mark.parametrize(
    ("function", "grid", "options", "message"),
    [
        (wave, {}, {}, "give a dict"),
        (wave, {"a": 1.0, "n": [1]}, {}, "list of values"),
        (wave, {"a": [], "n": [1]}, {}, "no values"),
        (wave, {"a": [1, 1], "n": [1]}, {}, "must differ"),
        (wave, {"b": [1]}, {}, "by name"),
        (wave, {"a": [1], "n": [1]}, {"batch": 0}, "batch is 0"),
        (wave, {"a": [1], "n": [1]}, {"client": "here"}, "client is"),
        (lambda a: {"a": a}, {"a": ["x"]}, {}, "rename it"),
        (lambda a: None, {"a": ["x"]}, {}, "returned nothing"),
        (lambda a: a.missing, {"a": ["x"]}, {}, "every member.*AttributeError"),
    ],
)
def test_bad_input_is_named(function, grid, options, message):
    with pytest.raises(jgeo.InputError, match=message):
        sweep(function, grid, **options)
