"""What reading remote stores will cost, and keeping what has come until a run ends."""

import hashlib
import shutil
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.checkpoints import load_arrays, save_arrays
from xrextremes.core.notices import CostWarning, describe_size, listing

_DISK_SHARE = 0.5  # of the free space, which the kept pieces may take


@dataclass
class Downloads:
    # Of each variable: the requests, the bytes of their chunks, and the bytes that are selected.
    costs: dict[str, NDArray] = field(default_factory=dict)
    folder: Path | None = None

    def add(self, name: str, requests: int, sent_bytes: int, selected_bytes: int) -> None:
        self.costs[name] = self.costs.get(name, 0) + np.array(
            [requests, sent_bytes, selected_bytes]
        )

    def announce(self) -> None:
        if not self.costs:
            return
        requests, sent_bytes, _ = sum(self.costs.values())  # type: ignore[misc]
        text = (
            f"Reading {listing(map(repr, self.costs))} from the server takes up to {requests:,} "
            f"request{'s' * int(requests != 1)} and {describe_size(sent_bytes)} before compression."
        )
        if len(self.costs) > 1:
            requests, sent_bytes, _ = max(self.costs.values(), key=tuple)
            text += (
                " Only the variables that are used are read, and the costliest takes at most "
                f"{requests:,} of those requests and {describe_size(sent_bytes)}."
            )
        warnings.warn(text, CostWarning, stacklevel=6)

    def keep_in(self, folder: Path) -> None:
        """Unless the disk is too small for the selection. `folder` need not exist yet."""
        needed = sum(int(cost[2]) for cost in self.costs.values())
        held = sum(path.stat().st_size for path in folder.glob("*.npz"))
        has_room = needed <= _DISK_SHARE * (shutil.disk_usage(folder.parent).free + held)
        self.folder = folder if has_room else None

    def piece(self, name: str, read: Callable[[], NDArray]) -> NDArray:
        """From the folder if it is there. `name` tells the piece from all others of the run."""
        if self.folder is None:
            return read()
        path = self.folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.npz"
        if path.exists():
            return load_arrays(path)["values"]
        save_arrays(path, {"values": (values := read())})
        return values
