"""The public names, signatures and flags are kept for good."""

import re
from pathlib import Path

import beam_lp
from tests import interface

ROOT = Path(__file__).parent.parent


def test_the_interface_is_as_recorded():
    assert list(interface.lines()) == (ROOT / "tests/interface.txt").read_text().splitlines()


def test_type_checkers_see_the_same_names():
    source = Path(beam_lp.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r"(\w+) as \1,?$", source, re.MULTILINE)) == beam_lp.__all__
