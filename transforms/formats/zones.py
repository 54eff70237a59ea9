"""Time zones as people write them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Hours east of UTC. IST is left out: it is India, Ireland or Israel.
ABBREVIATIONS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5},
    **{"EST": -5, "EDT": -4},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?[0-9]):?([0-5][0-9])?", re.IGNORECASE)
_IN_HEADER = (
    r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2}",
    r"(?i:UTC|GMT) ?[+-]\d{1,2}(?::?\d\d)?",
    r"(?<![\w:])[+-]\d\d:?\d\d",
    r"[A-Z]{3,4}/[A-Z]{3,4}",
    r"(?<![A-Za-z])(?:[A-Z]{3,4}|utc)(?![A-Za-z])",
)
_BIAS = re.compile(r"\)\((-?\d{1,3})\)")  # after Windows' name for a zone: the minutes that it is behind UTC
_AMERICAN = re.compile(r"(?i)(?<=[(\[:/])\s*(eastern|central|mountain|pacific)(?= time\b|[)\]]|$)")
UNKNOWN_ZONE = re.compile(
    r"(?:\w+ ){1,3}(?i:standard|daylight|summer) (?i:time)|\([A-Z]{1,3}[SD]T\)|(?i:zone)[:=] ?\w.*"
)
_CHANGING = {
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "GMT/BST": "Europe/London",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "NZST/NZDT": "Pacific/Auckland",
    "AEST/AEDT": "Australia/Sydney",
}


def find_zone(name: str) -> tzinfo | None:
    """The zone for an IANA name, an abbreviation or an offset such as GMT-04:00."""
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if name.upper() in ABBREVIATIONS:
        hours = ABBREVIATIONS[name.upper()]
        return timezone(timedelta(hours=hours)) if hours else UTC
    try:
        return ZoneInfo(_CHANGING.get(name, name))
    except (KeyError, ValueError, OSError):
        return None


def zone_named_in(text: str) -> str | None:
    """The first zone that a header mentions."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if bias := _BIAS.search(text):
        hours, minutes = divmod(abs(int(bias[1])), 60)
        text = f"{'-' if int(bias[1]) > 0 else '+'}{hours:02}:{minutes:02}"
    text = _AMERICAN.sub(lambda found: "{0}ST/{0}DT".format(found[1][0].upper()), text)
    names = (name for pattern in _IN_HEADER for name in re.findall(pattern, text))
    return next((name for name in names if find_zone(name)), None)
