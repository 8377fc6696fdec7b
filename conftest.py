"""The setting in which the examples in the docstrings run. Other fixtures are in `tests`."""

import sys
from collections.abc import Iterator

import pytest


@pytest.fixture(autouse=True)
def _contained_examples(request: pytest.FixtureRequest) -> Iterator[None]:
    """Run each doctest in a temporary folder, and let it open no window and leave no figure."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    monkeypatch = request.getfixturevalue("monkeypatch")
    monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    # matplotlib is optional and slow to import, so it is left to the examples that draw.
    monkeypatch.setenv("MPLBACKEND", "agg")
    if matplotlib := sys.modules.get("matplotlib"):
        matplotlib.use("agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
