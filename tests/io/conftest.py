import pytest


@pytest.fixture
def file(tmp_path):
    """Save text or bytes under a name that says nothing of the format."""

    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
