"""Finding files, telling their formats apart, and refusing those that are cut short."""

import glob
import importlib.util
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_SUFFIXES = (".nc", ".nc4", ".cdf", ".grib", ".grib2", ".grb", ".grb2", ".zarr")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_EXTRAS = {"zarr": "zarr", "cfgrib": "grib"}
_CLASSIC_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # bytes of each NetCDF-3 type


def _is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def find_files(paths: Any) -> list[Path]:
    """Every file or store that these names, folders and patterns stand for, once each."""
    given = (
        [paths]
        if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
        else list(paths)
    )
    if not given or not all(isinstance(item, str | os.PathLike) for item in given):
        raise TypeError(
            f"paths must be a path, a glob pattern or a list of them, not {paths!r:.80}."
        )
    found: dict[Path, Path] = {}
    for item in given:
        path = Path(item).expanduser()
        matches = (
            [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
        )
        if path.is_dir() and not _is_zarr(path):
            matches = sorted(
                x for x in path.iterdir() if x.suffix.lower() in _SUFFIXES and x.name[0] != "."
            )
            # Results that were saved beside the downloads are not more downloads.
            matches = [match for match in matches if not _is_result(match)] or matches
        if not matches:
            raise FileNotFoundError(f"No NetCDF, GRIB or Zarr file matches {item}. Check the path.")
        found |= {match.resolve(): match for match in matches}
    return sorted(found.values())


def _is_result(path: Path) -> bool:
    try:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            return "xrextremes_stage" in file.ncattrs()
    except OSError:  # another format, or damage that opening it will report
        return False


def open_file(path: Path) -> list[xr.Dataset]:
    """One file, decoded, with nothing read but its coordinates. GRIB may hold several Datasets."""
    engine = _engine(path)
    if engine in _EXTRAS and importlib.util.find_spec(engine) is None:
        raise ImportError(
            f"{path} needs the {_EXTRAS[engine]} extra: "
            f"pip install 'xrextremes[{_EXTRAS[engine]}]'."
        )
    try:
        if engine == "cfgrib":
            return _open_grib(str(path.resolve()))
        if engine == "zarr":
            return [
                xr.open_dataset(
                    path.resolve(),
                    engine=engine,
                    cache=False,
                    decode_timedelta=False,
                    consolidated=False,
                )
            ]
        manager: Any = xr.backends.CachingFileManager(
            _without_chunk_cache, str(path.resolve()), mode="r"
        )
        store = xr.backends.NetCDF4DataStore(manager, mode="r")
        return [xr.open_dataset(store, cache=False, decode_timedelta=False)]
    except Exception as error:  # each backend has errors of its own
        cure = "It may be truncated or damaged: download it again."
        if "decode time" in str(error):
            cure = "Give its times CF units of days or less."
        raise OSError(f"{path} can't be read ({str(error)[:200]}). {cure}") from error


def _open_grib(path: str) -> list[xr.Dataset]:
    import cfgrib

    # cfgrib would otherwise write an index beside the data, and skip damaged messages.
    options = {
        "cache": False,
        "decode_timedelta": True,
        "backend_kwargs": {"indexpath": "", "errors": "raise"},
    }
    try:
        return [xr.open_dataset(path, engine="cfgrib", **options)]  # type: ignore[arg-type]
    except cfgrib.DatasetBuildError:  # analyses and forecasts in one file
        return list(cfgrib.open_datasets(path, **options))


def _without_chunk_cache(path: str, mode: str) -> Any:
    file = netCDF4.Dataset(path, "r")
    disable_chunk_cache(file)
    return file


def disable_chunk_cache(file: netCDF4.Dataset) -> None:
    """Each chunk passes once, but the library would keep up to 64 MB of them per open variable."""
    if file.data_model.startswith("NETCDF4"):
        for variable in file.variables.values():
            if variable.ndim > 1 and variable.chunking() != "contiguous":
                variable.set_var_chunk_cache(size=1)  # 0 can mean the default


def _engine(path: Path) -> str:
    if path.is_dir():
        if not _is_zarr(path):
            raise OSError(f"{path} is a folder, but not a Zarr store. Name the files in it.")
        return "zarr"
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2048)
        file.seek(max(size - 4096, 0))
        if start.startswith(b"CDF"):
            engine, is_whole = "netcdf4", size >= _classic_length(file)
        elif b"\x89HDF" in start:
            engine, is_whole = "netcdf4", True  # the library checks the length itself
        elif b"GRIB" in start[:256]:
            engine, is_whole = "cfgrib", file.read().rstrip(b"\0\r\n\x03").endswith(b"7777")
        else:
            hint = "Unzip it first." if start.startswith(b"PK") else "Its download may have failed."
            raise OSError(f"{path} ({size:,} bytes) is not a NetCDF or GRIB file. {hint}")
    if not is_whole:
        raise OSError(f"{path} is truncated: it ends after {size:,} bytes. Download it again.")
    return engine


def _classic_length(file: BinaryIO) -> float:
    """The length that a NetCDF-3 header promises. The library reads what is missing as zeros."""
    file.seek(3)
    version = file.read(1)
    wide, offset = (8 if version == b"\x05" else 4), (4 if version == b"\x01" else 8)

    def number(size: int = wide) -> int:
        if len(data := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(length: int) -> None:
        file.seek(-(-length // 4) * 4, os.SEEK_CUR)

    def entries() -> Iterable[None]:
        number(4)
        for _ in range(number()):
            skip(number())  # the name
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(_CLASSIC_SIZES[number(4)] * number())

    try:
        records = number()
        dims = [number() for _ in entries()]
        skip_attributes()
        variables = []
        for _ in entries():
            shape = [dims[number()] for _ in range(number())]
            skip_attributes()
            size = _CLASSIC_SIZES[number(4)] * math.prod(filter(None, shape))
            number()
            variables.append((number(offset), size, 0 in shape))
    except (EOFError, IndexError, OSError):
        return math.inf
    sizes = [size for _, size, is_record in variables if is_record]
    stride = sizes[0] if len(sizes) == 1 else sum(-(-size // 4) * 4 for size in sizes)
    records = 1 if records == 256**wide - 1 else records  # a stream doesn't know how many
    return max(
        (start + size + is_record * (records - 1) * stride for start, size, is_record in variables),
        default=0,
    )
