import pytest

import bnpts


@pytest.fixture
def read(tmp_path):
    """Return a function that writes text or bytes to a file, and reads that with `bnpts.read`."""

    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bnpts.read(path, **options)

    return read
