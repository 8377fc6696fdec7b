"""The ways a function gets compiled, and the cache that keeps the result."""

import contextlib
import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.caching import FunctionCache, NullCache
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Neither flag assumes away NaN or infinity. "reassoc" lets a sum be split over vector lanes.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc"}
# Nothing calls a kernel from C, and a wrapper for that would be compiled with every function.
_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls: serial, free of the GIL, and cached on disk."""
    # Numba only notices edits to a kernel's own file. The name of the cache file comes from
    # __qualname__, so a digest there also retires code whose helpers have changed.
    function.__qualname__ += "_" + _source_digest(
        function.__module__.removeprefix(f"{__package__}.")
    )
    options: dict[str, Any] = {"nogil": True, "fastmath": _FUSED}
    kernel: Any = numba.njit(**_COMMON, **options)(function)
    kernel._cache = _Cache(function)
    return cast(Function, kernel)


def allocating(function: Function) -> Function:
    """Compile a helper of kernels that creates or returns arrays."""
    return _helper(function, fastmath=_FUSED, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a helper that only borrows arrays, and so needs no reference counting."""
    return _helper(function, fastmath=_FUSED, _nrt=False)


def summing(function: Function) -> Function:
    """Like `inner`, for a loop whose sums may be vectorised."""
    return _helper(function, fastmath=_REORDERED, _nrt=False)


def inlined(function: Function) -> Function:
    """Like `inner`, for scalar code that must merge into its caller's loop to vectorise."""
    return _helper(function, fastmath=_FUSED, _nrt=False, forceinline=True)


def unrolling(function: Function) -> Function:
    """Like `inner`, but inlined if it is given a record or one of its arrays (see `on_stack`).

    The lengths of its loops are then constants. With other arrays, inlining only compiles slowly.
    """
    records = numba.types.Record, numba.types.NestedArray

    def register(is_fixed: bool) -> None:
        def choose(*types: Any) -> Any:
            return function if any(isinstance(x, records) for x in types) == is_fixed else None

        options: Any = _COMMON | {"fastmath": _FUSED, "_nrt": False, "forceinline": is_fixed}
        overload(function, options, strict=False)(choose)

    register(False)
    register(True)
    return function


def _helper(function: Function, **options: Any) -> Function:
    return cast(Function, register_jitable(**_COMMON, **options)(function))


@functools.partial(_helper, fastmath=False, _nrt=False, forceinline=True)
def rounded_product(a: float, b: float) -> float:
    """A product that is never fused into a sum.

    In a·b - c·d the compiler may fuse either product. Its choice can differ between a kernel that
    has just been compiled and the same kernel from the cache, and so would the last digits.
    """
    return a * b


@intrinsic
def _widen(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that it lists, and this is not one.
        if isinstance(builder.function.attributes, set):
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


prefer_wide_vectors = cast(Callable[[], None], _widen)
"""Call in a compiled function to let its loops use 512-bit vectors, if there are any."""


@intrinsic
def _count_trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.uint64), generate


lowest_set_bit = cast(Callable[[Any], int], _count_trailing_zeros)


@intrinsic
def _allocate_record(typing_context: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        record = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), zfill=True)
        record.align = 8
        return record

    return dtype.dtype(dtype), generate


on_stack = cast(Callable[[Any], Any], _allocate_record)
"""A record of this NumPy type, filled with zeros. It lasts until the calling function returns.

A tuple of arrays is copied into every call, at seven words or more for each array. A record is
passed as one pointer, and the lengths of its arrays are constants, so loops over them unroll.
"""


@functools.cache
def _source_digest(module: str) -> str:
    """Digest of a kernel module and of all the kernel modules that it imports."""
    path = Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    imported = sorted(set(re.findall(r"^from xrextremes\.kernels\.([\w.]+) import", source, re.M)))
    text = source + "".join(_source_digest(name) for name in imported)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


class _Cache(NullCache):
    """Numba's cache on disk, as far as there is a disk with room. It also explains a first run."""

    has_explained = False

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._disk: Any = FunctionCache(function)
        except RuntimeError:  # nowhere to write
            self._disk = NullCache()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = None
        with contextlib.suppress(OSError):
            compiled = self._disk.load_overload(sig, target_context)
        if compiled is None and not _Cache.has_explained:
            _Cache.has_explained = True
            logging.getLogger("xrextremes").warning(
                "xrextremes: compiling the kernels this job needs; later runs start from the cache."
            )
        return compiled

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(OSError):
            self._disk.save_overload(sig, cres)
