"""Released names are permanent. New ones may be added to the sample, but none may leave it."""

import importlib
import json
from pathlib import Path

import pytest

RELEASED = json.loads((Path(__file__).parent / "samples" / "public-names.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_every_released_name_is_still_there(name):
    package = importlib.import_module(name)
    assert set(RELEASED[name]) <= set(package.__all__)
    assert all(callable(getattr(package, public)) for public in package.__all__)
