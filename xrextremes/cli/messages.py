"""What the command says: errors, warnings and results, in its own spelling and for any console."""

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import click

from xrextremes.cli.options import respell
from xrextremes.core.notices import CostWarning, InputWarning, Tally
from xrextremes.core.secrets import public_url

_KEPT = "warnings.json"


class Messages:
    """Errors that name their cause and cure need no traceback, and warnings no line of source."""

    def __init__(self, paths: Sequence[Any]) -> None:
        self._paths = [str(path) for path in paths]
        self._said: dict[str, None] = {}
        self._costs: set[str] = set()
        self._tallies: list[Tally] = []
        self._file: Path | None = None
        self._catching = warnings.catch_warnings()

    def __enter__(self) -> Self:
        self._catching.__enter__()
        self._show_other = warnings.showwarning
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("always", CostWarning)
        warnings.showwarning = self._show
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._catching.__exit__(kind, error, traceback)
        if isinstance(error, ValueError | TypeError | OSError | ImportError):
            raise click.ClickException(self._printable(str(error), sys.stderr)) from error

    def say(self, text: str) -> None:
        """The result, after any warning whose figures were still growing."""
        for total in Tally.totals(self._tallies):
            self._warn(str(total))
        click.echo(self._printable(text, sys.stdout))

    def keep_spelling(self, code: str) -> None:
        """Python that a result shows is not to be turned into the command's options."""
        self._paths += code.splitlines()

    @property
    def warnings(self) -> list[str]:
        return [*self._said, *map(str, Tally.totals(self._tallies))]

    @contextlib.contextmanager
    def kept_in(self, folder: Path) -> Iterator[None]:
        """Warnings belong to the tiles, since a resumed run doesn't read their input again."""
        self._file = folder / _KEPT
        with contextlib.suppress(OSError, ValueError):
            for text in json.loads(self._file.read_text()):
                self._warn(text)
        try:
            yield
        finally:
            self._keep()
            self._file = None

    def _keep(self) -> None:
        if self._file is not None and self.warnings:
            with contextlib.suppress(OSError):
                self._file.write_text(json.dumps(self.warnings))

    def _show(self, message: Any, *where: Any, **more: Any) -> None:
        if isinstance(message, CostWarning):  # about the run, so not for the output's record
            if str(message) not in self._costs:
                self._costs.add(str(message))
                click.echo(self._printable(f"Note: {message}", sys.stderr), err=True)
            return
        if not isinstance(message, InputWarning):
            self._show_other(message, *where, **more)
            return
        if isinstance(message.args[0], Tally):
            self._tallies.append(message.args[0])
        else:
            self._warn(str(message))
        self._keep()

    def _warn(self, text: str) -> None:
        if text not in self._said:
            self._said[text] = None
            click.echo(self._printable(f"Warning: {text}", sys.stderr), err=True)

    def _printable(self, text: str, stream: Any) -> str:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        text = respell(public_url(text), self._paths)
        return text.encode(encoding, "backslashreplace").decode(encoding)
