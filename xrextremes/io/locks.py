"""One writer to an output at a time, and nothing left behind by one that died."""

import contextlib
import glob
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from xrextremes.core.checkpoints import explaining_full_disk


def try_lock(path: Path) -> filelock.BaseFileLock | None:
    """The lock, held; or None if another has it. The system frees it when a process dies."""
    lock = filelock.FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    return lock


def remove_abandoned(folder: Path, lock_path: Path) -> None:
    with contextlib.suppress(OSError):  # another user's
        if lock_path.exists() and (lock := try_lock(lock_path)):
            shutil.rmtree(folder, ignore_errors=True)
            lock.release()


@contextlib.contextmanager
def locked_output(target: Path) -> Iterator[None]:
    """Keep other writers from `target`, and clear what a killed one left beside it."""
    path = target.with_name(f".{target.name}.lock")
    with explaining_full_disk(f"{target} can't be written"):
        lock = try_lock(path)
    if lock is None:
        raise FileExistsError(
            f"Another run is writing {target}. Wait for it to end, or choose another output."
        )
    try:
        for partial in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.partial"):
            shutil.rmtree(partial) if partial.is_dir() else partial.unlink()
        yield
    finally:
        # Removed while it is held, so that it can't be the next writer's. Windows removes its own.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
