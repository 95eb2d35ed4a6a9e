import warnings

import pytest


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file whose name tells nothing."""

    def save(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(autouse=True)
def _no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield
