"""Every public call has a complete docstring. pytest runs the examples in them as doctests."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import xrextremes
from tests.manual import ROOT
from xrextremes.accessor import Extremes
from xrextremes.core.docstrings import SHARED
from xrextremes.plot import Plots

SECTIONS = ["Parameters", "Returns", "Notes", "References", "Examples"]
CALLS = {f"xrextremes.{name}": getattr(xrextremes, name) for name in xrextremes.__all__[1:]} | {
    f"{owner.__name__}.{name}": member
    for owner in (Extremes, Plots)
    for name, member in inspect.getmembers(owner)
    if not name.startswith("_")
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def sections_of(call):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(call), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def documented_parameters(call):
    """The (name, type, description) of each parameter, in the order of the docstring."""
    text = sections_of(call).get("Parameters", "")
    entries = re.findall(r"^(\S.*?)(?: : (.*))?\n((?: .*\n|\n)*)", text, re.MULTILINE)
    return [
        (name, kind, description.strip())
        for names, kind, description in entries
        for name in names.split(", ")
    ]


def parameters_of(call):
    """The parameters by the names that numpydoc gives them, such as `**options`."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    function = call.fget if isinstance(call, property) else call
    return {
        stars.get(parameter.kind, "") + name: parameter
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    }


def test_the_summary_is_one_line(call):
    summary = inspect.getdoc(call).partition("\n\n")[0]
    assert "\n" not in summary and summary.endswith(".")


def test_exactly_the_parameters_of_the_signature_are_documented(call):
    documented = documented_parameters(call)
    assert [name for name, _, _ in documented] == list(parameters_of(call))
    assert [name for name, _, description in documented if not description] == []


def test_each_parameter_has_a_type_and_its_true_default(call):
    parameters = parameters_of(call)
    for name, kind, _ in documented_parameters(call):
        default = parameters[name].default
        assert kind or name.startswith("**"), name
        if default is inspect.Parameter.empty:
            assert not re.search("optional|default", kind), name
        elif default is None:
            assert kind.endswith(", optional"), name
        else:
            assert ast.literal_eval(kind.partition(", default: ")[2]) == default, name


def test_the_result_is_described_and_an_example_shows_an_output(call):
    sections = sections_of(call)
    assert list(sections) == [title for title in SECTIONS if title in sections]
    assert sections["Returns"].strip()
    assert any(x.want for x in doctest.DocTestParser().get_examples(sections["Examples"]))


def test_every_shared_entry_is_used_and_filled_in():
    placeholder = re.compile(r"^ *\{(\w+)\}$", re.MULTILINE)
    sources = [path.read_text("utf-8") for path in Path(xrextremes.__file__).parent.rglob("*.py")]
    assert set(placeholder.findall("\n".join(sources))) == set(SHARED)
    filled = [*map(inspect.getdoc, CALLS.values()), Extremes.__doc__, Plots.__doc__]
    assert placeholder.findall("\n".join(filled)) == []


def test_the_site_lists_every_call_once():
    page = (ROOT / "docs/calls.rst").read_text("utf-8")
    listed = re.findall(r"^\.\. auto(?:function|method|property):: .*?(\w+\.\w+)$", page, re.M)
    assert sorted(listed) == sorted(CALLS)


def test_the_package_imports_without_docstrings():
    script = "import xrextremes.plot; assert xrextremes.open.__doc__ is None"
    done = subprocess.run([sys.executable, "-OO", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
