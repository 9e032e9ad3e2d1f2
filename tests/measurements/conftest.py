import pytest

import soifit


@pytest.fixture
def saved(tmp_path):
    """saved(text) writes a file, and gives its path."""

    def save(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """read(text, **options) reads text as a file."""
    return lambda content, name="file.csv", **options: soifit.read(saved(content, name), **options)
