import os
import signal
import sys

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
import xarray as xr

from jgeo.studies import local_client, sweep


def test_two_workers_match_one_process_although_one_is_killed(tmp_path):
    pytest.importorskip("distributed")
    table, home, marker = jnp.asarray(np.linspace(0, 1, 5) / 3), os.getpid(), tmp_path / "killed"

    def study(a, kind):
        if kind == "c" and os.getpid() != home and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return {"curve": jnp.exp(a * table) * ord(kind)}

    grid = {"a": np.linspace(0, 1, 6), "kind": list("abcd")}
    with local_client(2) as client:
        workers = client.run(os.getpid).values()
        sockets = [c for pid in (home, *workers) for c in psutil.Process(pid).net_connections()]
        assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        found = sweep(study, grid, client=client, path=tmp_path / "study.nc")
    assert int(marker.read_text()) in workers
    xr.testing.assert_identical(found, sweep(study, grid))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"\[dask\]"):
        sweep(lambda a: a, {"a": [1.0]}, client=True)
