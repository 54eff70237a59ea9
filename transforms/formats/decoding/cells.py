"""What a cell looks like at a glance. Enough to tell headers from data; `meaning` does the reading."""

import re
from enum import Enum
from functools import lru_cache

from transforms.formats.meaning.words import MISSING, SWITCHES

_CLOCK = r"\d{1,2}(?:[:.h-]?\d\d?){0,2}(?:[.,:]\d+)?(?:\s?[ap]\.?\s?m\.?)?\s?[a-z]{0,5}(?:[+-][\d:]+)?"
_NAME = r"[^\W\d_]{3,10}\.?"
_DATES = (
    r"\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}日?",
    rf"\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*\d{{2,4}}",
    rf"{_NAME}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}",
    r"\d{8}(?=[t _])|\d{4}:\d\d:\d\d",
)
_TIME = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )?(?:{'|'.join(_DATES)})"
    rf"(?:(?:t|[\s_,@:-]+|,? at ){_CLOCK}(?: ?[(\[].*| [\w/]+| - \d.*|/\d{{4}}-.*)?)?"
    r"|\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?(?:,? \d+[-/.]\w+[-/.]\d+| ?- ?\d\d?:\d\d)?"
    r"|\d{4}[-/ ]?[mqw]?\d\d?(?<!\d{5})|\d\d?[-/]\d{4}|\w{3} \w{3} +\d+ \d\d:[\w: ]+"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]\d\d(?:\d\d)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}(<>]?[$€£¥]?\s?[.,]?\d+(?:[.,]\d+|[\s'\N{RIGHT SINGLE QUOTATION MARK}]\d{3})*\.?"
    r"(?:e[+-]?\d+)?[-)]?(?:\s?(?:[^\W\d_]|[%°$€£¥‰/])[^\s,;:|]{0,7})?",
    re.IGNORECASE,
)
_LONGEST = 80


class Look(Enum):
    BLANK = 0  # or a word for missing
    NUMBER = 1
    TIME = 2
    TEXT = 3


def look(cell: str) -> Look:
    cell = cell.strip()
    return _look(cell) if len(cell) <= _LONGEST else Look.TEXT


@lru_cache(maxsize=4096)
def _look(cell: str) -> Look:
    if cell.lower() in MISSING:
        return Look.BLANK
    if cell.replace(".", "", 1).isdigit() or cell.lower() in SWITCHES:
        return Look.NUMBER
    if _TIME.fullmatch(cell):
        return Look.TIME
    return Look.NUMBER if _NUMBER.fullmatch(cell) else Look.TEXT
