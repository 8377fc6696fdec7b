import json
import os
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings

import xrextremes  # noqa: F401  (registers the accessor)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def unavailable(reason):
    """Skip a test that lacks something, except in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Reference values are in `reference` beside it."""
    folder = os.environ.get("XREXTREMES_TEST_DATA")
    if not folder or not Path(folder, "grids").is_dir():
        unavailable("XREXTREMES_TEST_DATA does not point to the folder of real test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference(data):
    return json.loads((data.parent / "reference" / "values.json").read_text())


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("Something was computed while a result was being built")

    return lambda: dask.config.set(scheduler=refuse)
