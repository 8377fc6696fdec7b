"""Libraries that only some users install."""

import importlib
from types import ModuleType

_USES = {"plot": "Pictures need", "excel": "Excel files need", "gis": "GeoTIFF files need"}


def from_extra(module: str, extra: str = "plot") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{_USES[extra]} {module.partition('.')[0]}, which comes with the `{extra}` extra: "
            f'pip install "xrextremes[{extra}]"'
        ) from error
