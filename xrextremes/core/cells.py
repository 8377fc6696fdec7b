"""The one way a function of plain arrays is mapped over cells, whether in memory or in chunks."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xrextremes.core.chunking import as_chunked, regular_chunks, split_chunks
from xrextremes.core.flags import CAUTION_TYPE

Arrays = dict[str, NDArray]
_Axes = tuple[int, ...]

_TASK_BYTES = 128 * 2**20
_ENOUGH_TASKS = 1000
_BATCH_BYTES = (
    2 * 2**20
)  # what one call works on: small enough for its temporaries to stay in cache


class Input(NamedTuple):
    """A variable, and those of its dimensions that each cell needs whole."""

    variable: xr.Variable
    core: tuple[Hashable, ...] = ()


class Output(NamedTuple):
    """What a function returns for each cell: the sizes of its own dimensions, and the type."""

    core: Mapping[Any, int] = {}
    dtype: DTypeLike = np.float64


def along(inputs: Mapping[str, Input], dim: Hashable, size: int) -> dict[str, Input]:
    """The inputs with a dimension of the cells as their first core dimension."""
    return {
        name: Input(variable.set_dims({dim: size} | dict(variable.sizes)), (dim, *core))
        for name, (variable, core) in inputs.items()
    }


def floats(*names: str, **core: int) -> dict[str, Output]:
    return dict.fromkeys(names, Output(core))


FLAGS = {"status": Output(dtype=np.int8), "caution": Output(dtype=CAUTION_TYPE)}


def map_cells(
    function: Callable[..., Arrays],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    *,
    cells_per_task: int = 32768,
) -> dict[str, xr.Variable]:
    """Call `function(**arrays)` on batches of cells, lazily if any input is a Dask array.

    Every array has the cells on its first axis and then its core dimensions; so must the results.
    The variables returned have their core dimensions first. A slow function should lower
    `cells_per_task`, so that small grids still spread over the workers.
    """
    sizes: dict[Hashable, int] = {}
    for variable, core in inputs.values():
        sizes |= {dim: size for dim, size in variable.sizes.items() if dim not in core}
    dims = tuple(sizes)
    axes = {name: _axes(dims, *given) for name, given in inputs.items()}
    arrays = [variable.data for variable, _ in inputs.values()]
    cell_bytes = 8 * sum(math.prod(output.core.values()) for output in outputs.values())
    widths = [8 * math.prod(x.sizes[dim] for dim in core) for x, core in inputs.values()]
    batch = max(1, min(_BATCH_BYTES // (cell_bytes + sum(widths)), cells_per_task))
    cell_bytes += sum(width for width, x in zip(widths, arrays, strict=True) if 8 * x.size > width)
    run = functools.partial(_run, function, axes, dict(outputs), len(dims), batch)
    if any(isinstance(array, dask.array.Array) for array in arrays):
        spread = max(cells_per_task, math.prod(sizes.values()) // _ENOUGH_TASKS)
        limit = max(1, min(_TASK_BYTES // cell_bytes, spread))
        name, operands = _name_of(function), list(zip(arrays, axes.values(), strict=True))
        results = _run_lazily(run, name, operands, tuple(sizes.values()), outputs, limit)
    else:
        results = run(*arrays)
    return {
        name: xr.Variable((*output.core, *dims), results[name]) for name, output in outputs.items()
    }


def _name_of(function: Any) -> str:
    """For Dask's dashboard: of the function inside any partial or wrapper."""
    if not isinstance(function, functools.partial):
        return function.__name__.strip("_")
    inner = [x for x in function.args if isinstance(x, functools.partial)]
    return _name_of(inner[0] if inner else function.func)


def _axes(dims: tuple[Hashable, ...], variable: xr.Variable, core: tuple[Hashable, ...]) -> _Axes:
    """Where each of the variable's axes goes, if the cells' come first and then the core's.

    One input's core dimension may share its name with another's dimension of cells.
    """
    return tuple(len(dims) + core.index(x) if x in core else dims.index(x) for x in variable.dims)


def _cells_first(block: Any, axes: _Axes, ndim: int) -> NDArray:
    """A view with all the axes of the cells. In a task it costs less than as a layer of a graph."""
    while isinstance(block, list):  # Dask wraps a chunk once for each core dimension
        (block,) = block
    ordered = np.asarray(block).transpose(sorted(range(len(axes)), key=axes.__getitem__))
    return np.expand_dims(ordered, [axis for axis in range(ndim) if axis not in axes])


def _rows(array: NDArray, rows: slice) -> NDArray:
    """Contiguous, since the order in which NumPy sums, and so its rounding, follows the layout."""
    return array[rows] if array.strides[0] == 0 else np.ascontiguousarray(array[rows])


def _run(
    function: Callable[..., Arrays],
    axes: Mapping[str, _Axes],
    outputs: Mapping[str, Output],
    ndim: int,
    batch: int,
    *blocks: Any,
) -> Arrays:
    arrays = [_cells_first(x, own, ndim) for x, own in zip(blocks, axes.values(), strict=True)]
    shape = np.broadcast_shapes(*(array.shape[:ndim] for array in arrays))
    cells = math.prod(shape)
    flat = [
        np.broadcast_to(array, shape + array.shape[ndim:]).reshape(cells, *array.shape[ndim:])
        for array in arrays
    ]
    results = {
        name: np.empty((cells, *output.core.values()), output.dtype)
        for name, output in outputs.items()
    }
    with np.errstate(all="ignore"):  # bad cells carry NaN through, and are reported by status
        for start in range(0, cells, batch):
            rows = slice(start, start + batch)
            found = function(
                **{name: _rows(array, rows) for name, array in zip(axes, flat, strict=True)}
            )
            for name, result in results.items():
                result[rows] = found[name]
    return {name: cells_last(result, shape) for name, result in results.items()}


def cells_last(array: NDArray, shape: Sequence[int]) -> NDArray:
    """(cells, ...) as (..., *shape). A view, so that each cell's values stay together."""
    return np.moveaxis(array, 0, -1).reshape((*array.shape[1:], *shape))


def _run_lazily(
    run: Callable[..., Arrays],
    name: str,
    arrays: list[tuple[Any, _Axes]],
    shape: tuple[int, ...],
    outputs: Mapping[str, Output],
    limit: int,
) -> dict[str, Any]:
    ndim = len(shape)
    lazy = [
        dict(zip(axes, array.chunks, strict=True))
        for array, axes in arrays
        if isinstance(array, dask.array.Array)
    ]
    chunks = tuple(
        next((own[axis] for own in lazy if axis in own and sum(own[axis]) == size), (size,))
        for axis, size in enumerate(shape)
    )
    chunks = regular_chunks(split_chunks(chunks, limit))
    cell_axes = tuple(range(ndim))
    operands: list[Any] = []
    for position, (array, axes) in enumerate(arrays):
        own = tuple(
            chunks[axis] if axis < ndim and size == shape[axis] else (size,)
            for axis, size in zip(axes, array.shape, strict=True)
        )
        labels = tuple(axis if axis < ndim else axis + 100 * position for axis in axes)
        operands += [as_chunked(array, own), labels]
    together = dask.array.blockwise(
        run, cell_axes, *operands, concatenate=False, token=name, meta=np.empty((0,) * ndim, object)
    )
    return unpack(together, outputs)


def unpack(together: Any, outputs: Mapping[str, Output]) -> dict[str, Any]:
    """Dask arrays from one whose chunks are dictionaries of arrays, core dimensions first."""
    cell_axes = tuple(range(together.ndim))
    results = {}
    for name, output in outputs.items():
        core = {together.ndim + axis: size for axis, size in enumerate(output.core.values())}
        results[name] = dask.array.blockwise(
            functools.partial(_pick, name),
            (*core, *cell_axes),
            together,
            cell_axes,
            new_axes=core,
            token=name,
            meta=np.empty((0,) * (len(core) + together.ndim), output.dtype),
        )
    return results


def _pick(name: str, results: Arrays) -> NDArray:
    return results[name]


def dense(array: NDArray, dtype: DTypeLike = np.float64) -> NDArray:
    """An array in the one layout that kernels are compiled for: contiguous and writeable."""
    return np.require(array, dtype, ["C", "W"])


def shared_row(array: NDArray) -> NDArray:
    """Only the first row of a batch's input, if all its cells share it."""
    return array[:1] if array.strides[0] == 0 else array
