"""The sizes of units against UDUNITS, and what the Pint registry may cost or touch."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pint
import pytest

from tests.conftest import unavailable
from xrextremes.core import definitions
from xrextremes.core.units import conversion, is_unit

SI = {
    "[length]": "m",
    "[time]": "s",
    "[mass]": "kg",
    "[temperature]": "K",
    "[substance]": "mol",
    "[current]": "A",
    "[luminosity]": "cd",
    "[angle]": "rad",
}


@pytest.fixture(scope="module")
def udunits():
    try:
        import cf_units
    except ImportError:
        unavailable("cf-units is not installed")
    return cf_units


def names_in(udunits, path):
    files = Path(udunits.__file__).parent.glob("etc/share/*.xml")
    return {x.text for file in files for x in ElementTree.parse(file).iterfind(path)}


def test_every_word_has_the_size_that_udunits_gives_it(udunits):
    words = {x for x in definitions._registry()[1] if x not in ("footcandle", "grade")}
    words |= {prefix + "meters" for prefix in names_in(udunits, "prefix/name")}
    words |= {x + "Pa" for x in "nuµμmcdhkMGT"} | {"nmiles", "millicelsius"}
    for word in words:
        size, zero, dimensions = definitions.definition_of(word)
        base = " ".join(f"{SI[key]}{power}" for key, power in dimensions.items()) or "1"
        start, end = udunits.Unit(word).convert(np.array([0, 1e6]), udunits.Unit(base))
        expected = pytest.approx(((end - start) / 1e6, start), rel=1e-12, abs=0)
        assert (float(size), float(zero)) == expected, word


def test_every_name_that_udunits_spells_out_is_known(udunits):
    names = names_in(udunits, ".//singular") | names_in(udunits, ".//plural")
    spelled_out = [x for x in names if re.fullmatch("[A-Za-z_]{5,}", x)]
    assert len(spelled_out) > 300
    assert [x for x in spelled_out if not definitions.definition_of(x.lower())] == []


def test_the_common_words_agree_with_the_registry():
    for words in definitions._COMMON.values():
        for word in words:
            assert definitions.definition_of(word) == definitions._looked_up(word), word


@pytest.mark.parametrize(
    "text",
    ["point", "pixel", "decade", "century", "stone", "league", "m2020", "water (%)", "1e999 m"],
)
def test_what_may_name_a_column_is_no_unit(text):
    assert not is_unit(text)


def test_a_word_means_the_same_whatever_was_read_before():
    assert is_unit("kilometer")
    assert not is_unit("millikilometer")


def test_threads_share_one_registry():
    definitions._registry.cache_clear()
    definitions._looked_up.cache_clear()
    with ThreadPoolExecutor(8) as pool:
        found = set(pool.map(conversion, ["hPa", "mbar", "hectopascals", "mb"] * 4, ["Pa"] * 16))
    assert found == {(100, 0)}
    assert definitions._registry.cache_info().misses == 1


def test_the_users_registry_is_left_alone():
    assert conversion("calorie", "J") == (4.1868, 0)
    assert pint.Quantity(1, "calorie").m_as("J") == 4.184


def test_the_registry_is_built_late_and_writes_nothing(tmp_path):
    script = """
from xrextremes.core import definitions, signs, units
for text in ("m", "m/s", "mm/day", "kg m-2 s-1", "m3/s", "K", "°C"):
    signs.is_amount({"source_units": text})
assert units.same_units("knots", "knots")
assert not definitions._registry.cache_info().misses
assert units.conversion("knots", "m/s")
"""
    homes = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | homes, check=True)
    assert not list(tmp_path.iterdir())
