"""Asking a server for the objects of a Zarr store. No fault is taken for missing data."""

import contextlib
import contextvars
import functools
import http
import random
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import fsspec

from xrextremes.core.secrets import public_url, without_secrets
from xrextremes.io.reading.detection import ZARR_MARKERS

_WAITS = (0.25, 0.5, 1, 2, 4, 8, 16)  # seconds before each further try
_LONGEST_WAIT = 300.0  # that a server may ask for
_TRY_LATER = (408, 425, 429)  # and all from 500 on
_METADATA = (*ZARR_MARKERS, ".zattrs", ".zarray")
_GIVEN_UP: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("given_up")
Answer = TypeVar("Answer")


class RemoteError(OSError):
    """A server has refused a request, or has kept failing."""


class RefusalError(RemoteError, PermissionError):
    """Asking again would not help."""


@contextlib.contextmanager
def giving_up_together() -> Iterator[None]:
    """Once a read has failed, the requests that it still has waiting are not sent."""
    event = threading.Event()
    token = _GIVEN_UP.set(event)
    try:
        yield
    finally:
        event.set()
        _GIVEN_UP.reset(token)


@dataclass(frozen=True, eq=False, repr=False)
class Remote:
    """A store's address and credentials. It prints without the credentials."""

    url: str
    options: Mapping[str, Any]
    _metadata: dict[str, bytes | None] = field(default_factory=dict)

    def __repr__(self) -> str:
        return public_url(self.url)

    @functools.cached_property
    def _located(self) -> tuple[Any, str]:
        url, options = self.url, dict(self.options)
        if url.startswith(("http://", "https://")) and "?" in url:
            # A signature has to follow the path of each object, and not that of the store.
            url, _, query = url.partition("?")
            options["params"] = dict(parse_qsl(query)) | options.get("params", {})
        try:
            system, path = fsspec.core.url_to_fs(url, **options)
        except ImportError as error:
            raise ImportError(f"{self} needs a package that is not installed: {error}") from None
        except Exception as error:  # each file system has errors of its own
            raise RemoteError(
                f"{self} can't be reached ({self._reason(error)}). Check the address and "
                "storage_options=."
            ) from None
        return system, path.rstrip("/")

    @property
    def has_server(self) -> bool:
        return not self.url.rpartition("::")[2].startswith(("memory://", "file://", "/"))

    def matches(self) -> list["Remote"]:
        """The stores that a pattern stands for."""
        system, path = self._located
        if "*" not in path or "::" in self.url:
            return [self]
        found = self._ask("its folder", functools.partial(system.glob, path)) or []
        query = self.url[len(self.url.partition("?")[0]) :]
        return [Remote(system.unstrip_protocol(x) + query, self.options) for x in sorted(found)]

    def markers(self) -> list[bytes]:
        """The objects that make it a store. Some servers refuse a request for an absent one."""
        refusals = {}
        for name in (*ZARR_MARKERS, ".zattrs"):
            try:
                self.fetch(name)
            except RefusalError as error:
                refusals[name] = error
        found = [x for name in ZARR_MARKERS if (x := self._metadata.get(name)) is not None]
        if refusals and not found:
            raise next(iter(refusals.values()))
        self._metadata.update(dict.fromkeys(refusals))
        return found

    def fetch(self, key: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """An object, or a slice of its bytes. None means that the server says there is none."""
        if key in self._metadata:
            return self._metadata[key]
        system, path = self._located

        def request() -> bytes:
            data = system.cat_file(f"{path}/{key}", start=start, end=stop)
            wanted = None if start is None or (start >= 0 and not stop) else (stop or 0) - start
            if wanted is not None and len(data) < wanted:
                raise ConnectionError(f"only {len(data):,} of {wanted:,} bytes came")
            # A plain web server ignores the range, and sends the whole object.
            return data if wanted in (None, len(data)) else data[start:stop]

        data = self._ask(key, request)
        if is_metadata(key):
            self._metadata[key] = data
        return data

    def names_in(self, folder: str) -> list[str]:
        system, path = self._located
        listed = self._ask("a listing", lambda: system.ls(f"{path}/{folder}", detail=False)) or []
        return [name.rstrip("/").rpartition("/")[2] for name in listed]

    def _ask(self, what: str, request: Callable[[], Answer]) -> Answer | None:
        given_up, tries = _GIVEN_UP.get(threading.Event()), 0
        while not given_up.is_set():
            try:
                return request()
            except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
                return None
            except Exception as error:  # each file system has errors of its own
                reason, is_passing, asked = self._reason(error), _is_passing(error), _pause(error)
            # Outside the handler, so that no traceback shows the library's own message.
            if not is_passing:
                raise RefusalError(
                    f"{self} refused the request for {what} ({reason}). Check the address, and the "
                    "credentials in storage_options=."
                )
            if tries == len(_WAITS):
                raise RemoteError(
                    f"{self} failed to send {what} in {tries + 1} tries ({reason}). Check the "
                    "address, the connection and any quota, or try again later."
                )
            # The waits differ, so that the threads don't all come back at once.
            given_up.wait(max(asked, _WAITS[tries] * random.SystemRandom().uniform(0.75, 1.25)))
            tries += 1
        raise RemoteError(f"The request for {what} was given up, since another had failed.")

    def _reason(self, error: Exception) -> str:
        if (status := _status(error)) is not None:
            return f"{status.value} {status.phrase}"
        return without_secrets(f"{type(error).__name__}: {error}", self.url, self.options)[:200]


def is_metadata(key: str) -> bool:
    return key.rpartition("/")[2] in _METADATA


def _status(error: Exception) -> http.HTTPStatus | None:
    """aiohttp's errors have a `status`, and those of gcsfs a `code`."""
    with contextlib.suppress(ValueError):
        return http.HTTPStatus(getattr(error, "status", None) or getattr(error, "code", 0))
    return None


def _is_passing(error: Exception) -> bool:
    if (status := _status(error)) is not None:
        return status >= 500 or status in _TRY_LATER
    is_mistake = isinstance(error, PermissionError | TypeError | ValueError | AttributeError)
    return not (is_mistake or "credential" in type(error).__name__.lower())


def _pause(error: Exception) -> float:
    """The seconds that the server has asked to wait."""
    asked = str((getattr(error, "headers", None) or {}).get("Retry-After", ""))
    return min(float(asked), _LONGEST_WAIT) if asked.isdecimal() else 0.0
