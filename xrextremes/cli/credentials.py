"""`--storage-options`, which no message and no recorded command may repeat."""

import json
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from xrextremes.core.secrets import HIDDEN, public_url

FLAG, VARIABLE = "--storage-options", "XREXTREMES_STORAGE_OPTIONS"


class StorageOptions(click.ParamType):
    name = "file|json"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not isinstance(value, str):
            return value
        path = os.path.expanduser(value)
        try:
            options = json.loads(Path(path).read_bytes() if os.path.exists(path) else value)
        except (OSError, ValueError):
            options = None
        if not isinstance(options, dict):
            example = '{"anon": true}'
            self.fail(f"Give a JSON object, such as {example}, or a file with one.", param, ctx)
        return options


def public_command(words: Sequence[str]) -> str:
    shown = []
    for before, word in zip(["", *words], words, strict=False):
        if word.startswith(f"{FLAG}="):
            word = f"{FLAG}={HIDDEN}"
        shown.append(HIDDEN if before == FLAG else public_url(word))
    return shlex.join(["xrextremes", *shown])
