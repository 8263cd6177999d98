import pytest
from support import SITE

from edge_pv import Hints, read_history


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **hints):
        data = text.encode(encoding) if isinstance(text, str) else text
        (tmp_path / "file").write_bytes(data)
        return read_history(tmp_path / "file", hints=Hints(**{"timezone": SITE.timezone} | hints))

    return from_text
