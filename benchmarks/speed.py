"""Fits, whole runs, growth and start-up, each beside a peer or a baseline, on synthetic data."""

import platform
import tempfile
from pathlib import Path

from benchmarks import speed_of_fits, speed_of_runs
from benchmarks.common import table


def main():
    print(f"Python {platform.python_version()} on {platform.machine()}")
    beside = ["what", "xrextremes", "beside", "ratio"]
    growth = ["ten times the", "job", "times the seconds", "GB before", "GB after"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table("Start-up", ["what", "seconds", "ratio"], speed_of_runs.start_rows(folder))
        table("Growth", growth, speed_of_runs.growth_rows(folder))
        table("Fits", beside, speed_of_fits.rows())
        table("Large runs", beside, speed_of_runs.large_rows(folder))
