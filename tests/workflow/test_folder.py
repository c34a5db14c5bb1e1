import json
import tempfile

import pytest

from jgeo import InputError
from jgeo.workflow.folder import Folder


def write(path, *names, text="new", inputs=()):
    names = ("result.nc", *names)
    Folder(str(path), names, inputs).write(dict.fromkeys(names, lambda file: file.write_text(text)), dict)


def contents(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != "summary.json"}


@pytest.mark.filterwarnings("error")
def test_an_earlier_run_goes_and_the_users_files_stay(tmp_path):
    write(tmp_path, "gravity.csv", "gzz.csv", "density.den", text="old")
    (tmp_path / "magnetic.csv").write_text("mine")
    write(tmp_path, "gravity.csv", inputs=[tmp_path / "gzz.csv"])
    assert contents(tmp_path) == {
        "result.nc": "new",
        "gravity.csv": "new",
        "gzz.csv": "old",
        "magnetic.csv": "mine",
    }
    assert list(json.loads((tmp_path / "summary.json").read_text())["files"]) == ["result.nc", "gravity.csv"]


def test_edited_and_foreign_files_are_kept_aside(tmp_path):
    write(tmp_path, "density.den", text="old")
    (tmp_path / "density.den").write_text("edited")
    (tmp_path / "gravity.csv").write_text("mine")
    with pytest.warns(UserWarning, match="kept as"):
        write(tmp_path, "gravity.csv")
    kept = {"density.kept-1.den": "edited", "gravity.kept-1.csv": "mine"}
    assert contents(tmp_path) == {"result.nc": "new", "gravity.csv": "new", **kept}


def test_another_programs_summary_is_kept(tmp_path):
    (tmp_path / "summary.json").write_text('{"files": ["a"]}')
    with pytest.warns(UserWarning, match="kept as"):
        write(tmp_path)
    assert contents(tmp_path)["summary.kept-1.json"] == '{"files": ["a"]}'


def test_a_failed_write_leaves_the_earlier_run_whole(tmp_path):
    write(tmp_path, "gravity.csv", text="old")
    with pytest.raises(OSError):
        write(tmp_path, "gravity.csv", "no/such/folder")
    assert contents(tmp_path) == {"result.nc": "old", "gravity.csv": "old"}


def test_a_read_only_place_is_refused(tmp_path, monkeypatch):
    def refuse(dir):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # permissions would not stop root
    with pytest.raises(InputError, match=r"cannot write in .*Permission denied"):
        Folder(str(tmp_path / "a" / "b"), [])
