"""The public names, signatures and flags are kept for good, and the manual has them all."""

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


def test_the_manual_lists_every_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/interface.md").read_text()))
    assert set(beam_lp.__all__) <= listed
