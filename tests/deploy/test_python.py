"""Faults of Bookworm's Python, 3.11.2, which a test run on a later one would never meet."""

import re
from pathlib import Path

import cmvsd

POSSESSIVE_GROUP = re.compile(r"(?<!\()\)(?:[*+?]|\{[\d,]+\})\+")


def test_no_pattern_repeats_a_group_possessively():
    """It would keep part of a repetition that failed: CPython's issue 106052."""
    assert POSSESSIVE_GROUP.search("(?:ab?c)*+")
    sources = Path(cmvsd.__file__).parent.rglob("*.py")
    assert [path for path in sources if POSSESSIVE_GROUP.search(path.read_text())] == []
