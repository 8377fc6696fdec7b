"""The inputs and the calls that made a result, as lines of its `history`.

A series keeps its lines in its encoding. They then reach no file of the user's, and are lost
by arithmetic, after which the values are no longer those of the input.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar, cast

import xarray as xr

from xrextremes.core.commands import as_code
from xrextremes.core.notices import noting
from xrextremes.core.secrets import HIDDEN, public_url

Call = TypeVar("Call", bound=Callable[..., Any])
Data = xr.Dataset | xr.DataArray
Record = dict[str, list[str]]  # the lines of each attribute
HISTORY, WARNINGS = "history", "input_warnings"
_IN_ENCODING = "xrextremes_record"
_NO_EFFECT = ("self", "memory", "progress")
_MOST_PATHS, _MOST_LETTERS = 20, 300  # of one argument; a longer one stands under its name


def recorded(function: Call) -> Call:
    """For a method of the accessor, or a public function."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*positional: Any, **keywords: Any) -> Any:
        # An iterator could be read only once.
        positional = tuple(map(_listed, positional))
        keywords = {name: _listed(value) for name, value in keywords.items()}
        with noting() as notices:
            result = function(*positional, **keywords)
        given = signature.bind(*positional, **keywords).arguments
        data = given["self"]._data if "self" in given else None
        record = _record_of(data) if data is not None else {HISTORY: [], WARNINGS: []}
        if function.__name__ == "fit" and _is_plain_fit("".join(record[HISTORY][-1:])):
            record[HISTORY].pop()  # of which a new fit keeps nothing
        for name, argument in _data_in(given):
            own = _record_of(argument)
            record[HISTORY] += [f"# {name}: {line}" for line in own[HISTORY]]
            record[WARNINGS] += own[WARNINGS]
        prefix = ".ev." if data is not None else "xrextremes."
        record[HISTORY].append(f"{prefix}{function.__name__}({_arguments(signature, given)})")
        if isinstance(result, dict):
            return {name: _with_record(x, record, notices) for name, x in result.items()}
        return _with_record(result, record, notices)

    return cast(Call, call)


def _is_plain_fit(line: str) -> bool:
    return line.startswith(".ev.fit(") and "pool=" not in line


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else value


def with_lines(text: Any, lines: Iterable[str | None]) -> str:
    """An attribute with these lines after its own, unless it has them."""
    own = str(text or "").splitlines()
    return "\n".join([*own, *(x for x in dict.fromkeys(lines) if x and x not in own)])


def _is_result(data: Data) -> bool:
    return "xrextremes_stage" in data.attrs


def _encodings(data: Data) -> list[dict[Any, Any]]:
    """A series is often taken out of its Dataset, and a result is not."""
    if isinstance(data, xr.DataArray) or _is_result(data):
        return [data.encoding]
    return [data.encoding, *(x.encoding for x in data.data_vars.variables.values())]


def _record_of(data: Data) -> Record:
    """xarray's own readers leave the path in the encoding."""
    record: Record = {HISTORY: [], WARNINGS: []}
    if _is_result(data):
        record = {key: str(data.attrs.get(key, "")).splitlines() for key in record}
    found: Record = {HISTORY: [], WARNINGS: []}
    for encoding in _encodings(data):
        source = encoding.get("source")
        by_xarray = (
            {HISTORY: [f"opened by xarray: {public_url(source)}"]}
            if isinstance(source, str)
            else {}
        )
        for key, lines in encoding.get(_IN_ENCODING, by_xarray).items():
            found[key] += lines
    return {key: record[key] + list(dict.fromkeys(found[key])) for key in record}


def _data_in(arguments: Mapping[Any, Any]) -> Iterable[tuple[Any, Data]]:
    for name, value in arguments.items():
        if isinstance(value, Data):
            yield name, value
        elif isinstance(value, Mapping):
            yield from _data_in(value)
        elif isinstance(value, list | tuple) and value and isinstance(value[0], Data):
            yield from _data_in({f"{name}[{k}]": x for k, x in enumerate(value)})


def _arguments(signature: inspect.Signature, given: Mapping[str, Any]) -> str:
    """Those that differ from their defaults."""

    def code(name: str, value: Any) -> str:
        text = HIDDEN if name == "storage_options" else as_code(name, value)
        return text if len(text) <= _MOST_LETTERS else name

    words = []
    for name, value in given.items():
        parameter = signature.parameters[name]
        if parameter.kind == parameter.VAR_KEYWORD:
            words += [f"{k}={code(k, x)}" for k, x in value.items() if k not in _NO_EFFECT]
        elif parameter.default is parameter.empty and name not in _NO_EFFECT:
            words.append(_paths(value) if name == "paths" else code(name, value))
        elif name not in _NO_EFFECT and as_code(name, value) != as_code("", parameter.default):
            words.append(f"{name}={code(name, value)}")
    return ", ".join(words)


def _paths(paths: Any) -> str:
    paths = paths if isinstance(paths, str | os.PathLike) else list(paths)
    if not isinstance(paths, list) or len(paths) <= _MOST_PATHS:
        return as_code("paths", paths)
    first, last = (as_code("", x) for x in (min(paths, key=str), max(paths, key=str)))
    return f"[{first}, ... {len(paths) - 2:,} more ..., {last}]"


def _with_record(result: Any, record: Record, notices: list[str]) -> Any:
    if not isinstance(result, Data):
        return result
    is_opened = record[HISTORY][-1].startswith("xrextremes.open")
    # Later warnings are about a fit, and come only when that is computed.
    if is_opened or result.attrs.get("xrextremes_stage", "sample") == "sample":
        record = record | {WARNINGS: [*record[WARNINGS], *notices]}
    if is_opened or not _is_result(result):
        for encoding in _encodings(result):
            encoding[_IN_ENCODING] = record
        return result
    lines = {HISTORY: "\n".join(record[HISTORY]), WARNINGS: with_lines("", record[WARNINGS])}
    result = result.assign_attrs({key: text for key, text in lines.items() if text})
    result.encoding = {
        k: x for k, x in result.encoding.items() if k not in (_IN_ENCODING, "source")
    }
    return result
