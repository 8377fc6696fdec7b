"""A run's files: outputs that harm nothing, and the folder of tiles that lets it resume."""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from xrextremes.core.checkpoints import FullDiskError, explaining_full_disk, replacing
from xrextremes.core.version import __version__
from xrextremes.io.reading.remote import Remote, RemoteError
from xrextremes.io.writing.destinations import check_target

_MANIFEST = "run.json"


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path | Remote], overwrite: bool
) -> list[Path]:
    targets = [path.expanduser().resolve() for path in outputs]
    if len(set(targets)) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for target in targets:
        for source in (x for x in inputs if isinstance(x, Path)):
            if target.is_relative_to(source.resolve()) or (
                target.exists() and target.samefile(source)
            ):
                raise ValueError(
                    f"{source} is an input, and is never written to. Choose another output."
                )
    return [check_target(path, overwrite, "--overwrite") for path in outputs]


def _fingerprint(path: Path | Remote) -> str:
    if isinstance(path, Remote):  # which may have more files than can be listed
        return hashlib.sha256(b"".join(path.markers())).hexdigest()
    files = sorted(item for item in path.rglob("*") if item.is_file()) if path.is_dir() else [path]
    facts = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Run:
    """The folder beside an output that holds finished tiles until the output is written."""

    def __init__(
        self, output: Path, inputs: Sequence[Path | Remote], settings: dict[str, Any]
    ) -> None:
        self.folder = output.with_name(output.name + ".tiles")
        manifest = {
            "the version": {"xrextremes": __version__},
            "the inputs": {str(path): _fingerprint(path) for path in inputs},
            "the options": settings,
        }
        self.manifest = json.loads(json.dumps(manifest, default=str))

    @property
    def was_started(self) -> bool:
        return (self.folder / _MANIFEST).exists()

    def prepare(self, resume: bool, overwrite: bool) -> None:
        """Make sure that whatever the folder holds belongs to this run."""
        if not self.was_started:
            if self.folder.exists() and any(
                not x.name.endswith(".partial") for x in self.folder.iterdir()
            ):
                raise FileExistsError(
                    f"This run needs the folder {self.folder} for its work, but that folder holds "
                    "other files. Move or rename it."
                )
        elif resume:
            self._check_unchanged()
        elif overwrite:
            shutil.rmtree(self.folder)
        else:
            raise FileExistsError(
                f"{self.folder} holds an unfinished run. Go on with --resume, or start "
                "again with --overwrite."
            )

    def _check_unchanged(self) -> None:
        earlier = json.loads((self.folder / _MANIFEST).read_text())
        for what, now in self.manifest.items():
            before = earlier.get(what, {})
            if changed := sorted(
                key for key in {*now, *before} if now.get(key, ...) != before.get(key, ...)
            ):
                raise ValueError(
                    f"Can't resume: {what} changed since the run was stopped "
                    f"({', '.join(changed[:5])}). Repeat it as it was, or start again with "
                    "--overwrite and without --resume."
                )

    @contextlib.contextmanager
    def keeping_tiles(self) -> Iterator[None]:
        try:
            with explaining_full_disk(f"{self.folder} can't be made"):
                self.folder.mkdir(exist_ok=True)
            with replacing(self.folder / _MANIFEST) as partial:
                partial.write_text(json.dumps(self.manifest, indent=1))
            yield
        except BaseException as error:
            if not any(self.folder.rglob("*.npz")):  # nothing to resume from
                shutil.rmtree(self.folder, ignore_errors=True)
            elif isinstance(error, FullDiskError | RemoteError):
                raise type(error)(f"{error} Then go on with --resume.") from error
            raise
        # The manifest goes last, so that a kill just now still leaves a run that can be resumed.
        for tiles in [x for x in self.folder.iterdir() if x.is_dir()]:
            shutil.rmtree(tiles)
        shutil.rmtree(self.folder)
