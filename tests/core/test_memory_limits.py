"""The limits that a batch system or a container puts on a process."""

import math
import sys
from types import SimpleNamespace

import dask
import psutil
import pytest

from tests import synthetic
from xrextremes.core import memory
from xrextremes.core.notices import CostWarning

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
V1, NONE = "memory.limit_in_bytes", 2**63 - 4096
GROUPS = {
    "container": ("0::/", {"memory.max": 700}),
    "own group": ("0::/job/step", {"job/memory.max": 900, "job/step/memory.max": 700}),
    "parent": ("0::/job/step", {"job/memory.max": 700, "job/step/memory.max": "max"}),
    "throttled": ("0::/job", {"job/memory.max": 900, "job/memory.high": 700}),
    "not a sibling": ("0::/job/a:b", {"job/a:b/memory.max": 700, "job/other/memory.max": 5}),
    "version 1": (
        "5:cpu:/other\n4:hugetlb,memory:/slurm/job/step\n0::/",
        {f"memory/{V1}": NONE, f"memory/slurm/job/{V1}": 700, f"memory/other/{V1}": 5},
    ),
    "version 1 in a container": ("4:memory:/docker/abc", {f"memory/{V1}": 700}),
    "no list of groups": (None, {"memory.max": 700}),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_lowest_limit_of_its_control_groups(name, tmp_path, monkeypatch):
    own, files = GROUPS[name]
    for path, text in (files | ({"cgroup": own} if own else {})).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    assert memory.Budget.of().limit == 700
    assert memory.Budget.of("2GB").limit == 2e9


@pytest.fixture
def ulimit(monkeypatch):
    """For a process on two threads that uses 0.2 GB, and maps 1 GB of which half is data."""
    import resource

    limits, used = {}, SimpleNamespace(rss=2e8, vms=1e9, data=5e8)
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda x: (limits.get(x, unlimited), unlimited))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: used)
    monkeypatch.setattr(memory, "_machine_memory", lambda: 64e9)
    with dask.config.set(num_workers=2):
        yield lambda name, size: limits.update({getattr(resource, name): size})


@pytest.mark.parametrize(
    ("name", "unused"), [("RLIMIT_AS", 8e8 + 144 * 2**20), ("RLIMIT_DATA", 3e8 + 16 * 2**20)]
)
def test_what_is_mapped_but_unused_counts_under_a_ulimit(name, unused, ulimit):
    assert memory.Budget.of().limit == 64e9
    ulimit(name, 4e9)
    room = 4e9 - 5e8 - unused
    for budget in (memory.Budget.of(), memory.Budget.of(4e9)):  # the command gives the limit
        assert budget.limit == 4e9
        assert budget.limit_for(room - 1) <= 4e9 < budget.limit_for(room + 1)
    assert memory.Budget.of("1GB").limit_for(4e8) == 9e8
    assert memory.Budget.of(math.inf).limit == math.inf


def test_the_warning_names_the_ulimit(ulimit):
    ulimit("RLIMIT_AS", 1.2e9)
    with pytest.warns(CostWarning, match=r"at least 1\.5 GB.*limit is 1\.2 GB\. Raise ulimit -v,"):
        synthetic.wind_grid(years=12, shape=(2, 2)).chunk().ev.block_maxima()
