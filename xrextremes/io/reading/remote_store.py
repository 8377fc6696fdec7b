"""A `Remote` as a store that the zarr library reads. Importing this needs that library."""

import asyncio
import contextvars
import functools
import math
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

from zarr.abc.store import Store, SuffixByteRequest

from xrextremes.core.notices import notify
from xrextremes.io.reading.remote import Remote, RemoteError, is_metadata

_MOST_REQUESTS = 32  # under way in one process


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Apart from zarr's own, which would decode nothing while they waited for a server."""
    return ThreadPoolExecutor(_MOST_REQUESTS, "xrextremes-request")


async def _in_thread(request: Callable[..., Any], *arguments: Any) -> Any:
    run = contextvars.copy_context().run
    return await asyncio.wrap_future(_threads(os.getpid()).submit(run, request, *arguments))


class RemoteStore(Store):
    supports_listing = True
    supports_writes = supports_deletes = supports_partial_writes = False

    def __init__(self, remote: Remote) -> None:
        super().__init__(read_only=True)
        self._remote, self._absent, self._mentioned = remote, list[str](), set[str]()
        self._fills: dict[str, float | None] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and self._remote is other._remote

    def __repr__(self) -> str:
        return repr(self._remote)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        start = getattr(byte_range, "start", getattr(byte_range, "offset", None))
        if isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        data = await _in_thread(self._remote.fetch, key, start, getattr(byte_range, "end", None))
        if data is None and not is_metadata(key):
            self._absent.append(key)
            self._judge_absent()
        return None if data is None else prototype.buffer.from_bytes(data)

    def learn_fills(self, fills: dict[str, float | None]) -> None:
        """By each array's path: the decoded value of an absent chunk, or None if none may lack."""
        self._fills = fills
        self._judge_absent()

    def _judge_absent(self) -> None:
        """Zarr need not store a chunk of fill values. Only gaps and zeros come in whole chunks."""
        while self._fills is not None and self._absent:
            key = self._absent.pop()
            if (path := next((x for x in self._fills if key.startswith(f"{x}/")), None)) is None:
                continue  # a scalar, such as a projection's
            fill = self._fills[path]
            if fill is None or not (math.isnan(fill) or fill == 0):
                effect = "spoil a coordinate" if fill is None else f"be read as {fill:.6g}"
                raise RemoteError(
                    f"{self} lacks the chunk {key}, and the gap would {effect}. The store may be "
                    "incomplete: select a part without that chunk, or try again later."
                )
            if path not in self._mentioned:
                self._mentioned.add(path)
                notify(
                    f"{self} lacks some chunks, such as {key}. Their values are read as "
                    f"{'0' if fill == 0 else 'missing'}, which is the array's fill value."
                )

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return await asyncio.gather(*(self.get(key, prototype, own) for key, own in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_thread(self._remote.fetch, key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(self._remote.names_in, prefix):
            yield name

    def _not_offered(self, *arguments: Any) -> NoReturn:
        raise NotImplementedError(
            "A remote store is read-only, and can only be listed one folder at a time."
        )

    set = set_partial_values = delete = list = list_prefix = _not_offered  # type: ignore[assignment]
