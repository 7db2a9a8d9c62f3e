import pytest

import gridrain as gr


@pytest.fixture
def write(tmp_path):
    """`write(text, name)` saves text or bytes and gives the path."""

    def save(content, name="rain.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    """`read(text, **options)` opens text as a gauge file."""
    return lambda content, **options: gr.open_gauges(write(content), **options)
