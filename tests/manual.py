"""Running the code on a page of the manual.

`python -m tests.manual docs/tutorials/*.md` rewrites their printed output and their pictures.
"""

import contextlib
import glob
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

from xrextremes.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(\n```text\n(?P<printed>.*?)^```\n)?",
    re.M | re.S,
)
FILE = re.compile(r"^`([\w.]+)`:\n\n```text\n(.*?)^```", re.M | re.S)


def run_commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        words = [
            match
            for word in shlex.split(line, comments=True)
            for match in sorted(glob.glob(word)) or [word]
        ]
        if words[0] == "xrextremes":
            result = CliRunner().invoke(main, words[1:])
            assert result.exit_code == 0, result.output
            print(result.stdout, end="")
        else:
            assert (ROOT / words[0]).exists() or words[0] == "pip"


def run(text):
    """Each block, with what it prints. Files that the page lists are written first."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    namespace = {}
    for name, content in FILE.findall(text):
        Path(name).write_text(content, "utf-8")
    for block in BLOCK.finditer(text):
        wide = pd.option_context("display.width", 110, "display.max_columns", 20)
        with contextlib.redirect_stdout(io.StringIO()) as printed, wide:
            if block["language"] == "python":
                exec(block["code"], namespace)
            else:
                run_commands(block["code"])
        plt.close("all")
        yield block, "".join(f"{x.rstrip()}\n" for x in printed.getvalue().splitlines())


def refresh(page, data):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("data").symlink_to(data)
        for block, printed in reversed(list(run(text))):
            if block["printed"] is not None:
                text = text[: block.start("printed")] + printed + text[block.end("printed") :]
        for name in re.findall(r"\]\(([\w-]+\.png)\)", text):
            shutil.copy(name, page.parent)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for path in sys.argv[1:]:
        refresh(Path(path).resolve(), Path(os.environ["XREXTREMES_TEST_DATA"]).resolve())
