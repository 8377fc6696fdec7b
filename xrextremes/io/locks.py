"""One writer to an output at a time, and nothing left behind by one that died."""

import atexit
import contextlib
import functools
import glob
import os
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from xrextremes.core.checkpoints import explaining_full_disk

_RENEWAL, _LAPSE = 20.0, 300.0  # seconds after which a lease is renewed, and else has ended
_SCRATCH = "xrextremes-unpacked-"


def has_locks(path: Path) -> bool:
    """Of a folder that can be written to, or of a file.

    Some network and cluster file systems have none, and each says so with another error.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("rb") if path.is_file() else tempfile.TemporaryFile(dir=path) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)  # another holds the lock
    return True


class Lease:
    """In place of a lock: a file that names its holder, who touches it for as long as it lives."""

    def __init__(self, path: Path) -> None:
        """Raises FileExistsError if another has the lease."""
        self._path, self._ended = path, threading.Event()
        with contextlib.suppress(FileNotFoundError):
            if _has_lapsed(path):
                path.unlink()
        path.touch(exist_ok=False)
        try:
            path.write_text(f"{os.getpid()} {socket.gethostname()}")
        except OSError:
            path.unlink()
            raise
        threading.Thread(target=self._renew, daemon=True).start()

    def _renew(self) -> None:
        while not self._ended.wait(_RENEWAL):
            with contextlib.suppress(OSError):
                os.utime(self._path)

    def release(self) -> None:
        """The holder removes the file, as it does a lock's."""
        self._ended.set()


def _has_lapsed(lease: Path) -> bool:
    renewed = lease.stat().st_mtime
    pid, _, host = lease.read_text(errors="replace").partition(" ")
    if host != socket.gethostname() or not pid.isdecimal():
        return time.time() - renewed > _LAPSE
    try:  # a process that started much later has only inherited the holder's number
        holder = psutil.Process(int(pid))
        return bool(holder.status() == psutil.STATUS_ZOMBIE or holder.create_time() > renewed + 60)
    except psutil.Error:
        return not psutil.pid_exists(int(pid))


def try_lock(path: Path) -> filelock.BaseFileLock | Lease | None:
    """The lock, held; or None if another has it. It does not outlast its process for long."""
    try:
        if not has_locks(path.parent):
            return Lease(path)
        lock = filelock.FileLock(path, thread_local=False)
        lock.acquire(blocking=False)
    except (filelock.Timeout, FileExistsError):
        return None
    return lock


@functools.cache
def scratch() -> Path:
    """This process's folder under TMPDIR. Its lock tells later ones whether it is still in use."""
    for earlier in Path(tempfile.gettempdir()).glob(f"{_SCRATCH}*"):
        with contextlib.suppress(OSError):  # another user's
            if (earlier / "lock").exists() and (lock := try_lock(earlier / "lock")):
                shutil.rmtree(earlier, ignore_errors=True)
                lock.release()
    folder = Path(tempfile.mkdtemp(prefix=_SCRATCH))
    atexit.register(_remove, folder, try_lock(folder / "lock"), os.getpid())
    return folder


def _remove(folder: Path, lock: filelock.BaseFileLock | Lease | None, owner: int) -> None:
    if lock and os.getpid() == owner:  # and not a forked child
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def locked_output(target: Path) -> Iterator[None]:
    """Keep other writers from `target`, and clear what a killed one left beside it."""
    path = target.with_name(f".{target.name}.lock")
    with explaining_full_disk(f"{target} can't be written"):
        lock = try_lock(path)
    if lock is None:
        problem = f"Another run is writing {target}. Wait for it to end, or choose another output."
        if not has_locks(target.parent):
            problem += f" If it was killed, wait {_LAPSE / 60:.0f} minutes or delete {path}."
        raise FileExistsError(problem)
    try:
        for partial in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.partial"):
            shutil.rmtree(partial) if partial.is_dir() else partial.unlink()
        yield
    finally:
        # Removed while it is held, so that it can't be the next writer's. Windows removes its own.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
