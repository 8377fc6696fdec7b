"""Every speed and memory figure beside its peer or limit, on synthetic data."""

import itertools
import platform
import tempfile
from pathlib import Path

from benchmarks import speed_of_fits, speed_of_runs
from benchmarks.common import table


def main():
    print(f"Python {platform.python_version()} on {platform.machine()}")
    with tempfile.TemporaryDirectory() as folder:
        rows = itertools.chain(speed_of_fits.rows(), speed_of_runs.rows(Path(folder)))
        table("Speed and memory", ["what", "xrextremes", "beside", "ratio", "target"], rows)
