"""The words by which exports name their columns and mark their cells."""

import re
from functools import lru_cache

MISSING = frozenset(
    {
        *("", "-", "--", "---", "----", "?", ".", "*", "**", "***", "\N{EN DASH}", "\N{EM DASH}", "\\n"),
        *("nan", "-nan", "na", "n/a", "n.a.", "n/d", "nd", "<na>", "nat", "null", "(null)", "none", "nil"),
        *("undefined", "unavailable", "unknown", "missing", "no data", "nodata", "no value", "#n/a", "#na"),
        *("#nv", "#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?"),
    }
)
SWITCHES = {
    **dict.fromkeys(("on", "true", "yes", "open", "wahr", "vrai", "home", "detected"), 1.0),
    **dict.fromkeys(("off", "false", "no", "closed", "falsch", "faux", "not_home", "clear"), 0.0),
}

# The patterns below are for names as `plain` spells them.
TIME = re.compile(
    r"\b(date ?time|yyyymmdd\w*|time ?stamp|time|date|ts|epoch|unix(time)?|utc|gmt|last (changed|updated)"
    r"|(created|recorded|measured|observed) at|zeit(stempel|punkt)?|datum|uhrzeit|fecha|hora|heure|horodatage"
    r"|tijd|tid|时间|日期|日時|время|дата)\b"
)
# These name the time only where nothing else does, since T is as often a temperature.
PERHAPS_TIME = re.compile(r"t|dt|ds|when|day|month|year|period|elapsed.*|seconds|secs?|millis|ms|x value")
CLOCK = re.compile(
    r"(local |utc )?(time|hour|hr|hh|hhmm|hhmmss|zeit|uhrzeit|stunde|hora|heure)"
    r"( utc| local| lst| ending| beginning| of day)?"
)
DATE_PARTS = {
    "year": re.compile(r"year|yr|yyyy|yy|jahr|año|ano|année"),
    "month": re.compile(r"month|mon|mo|mm|monat|mes|mois"),
    "day": re.compile(r"day|dy|dd|tag|día|dia|jour"),
    "hour": re.compile(r"hour|hr|hh|stunde|hora|heure"),
    "minute": re.compile(r"minute|min|mn|mi|mm"),
    "second": re.compile(r"second|sec|ss|sekunde"),
}
DAY_OF_YEAR = re.compile(r"doy|day of year|jday|julian day")
ZONE = re.compile(r"tz( cd)?|(time ?)?zone|(utc|tz) offset")

VALUE = ("value", "val", "reading", "state", "wert", "valor", "valeur", "measurement", "y")
_THING = (
    "sensor|entity|series|metric|tag|channel|signal|stream|variable|parameter|point|item|device|topic|var"
)
SENSOR = re.compile(rf"({_THING}|measurement|field|unique)( ?(id|name|key|no))?|name|id|key|tags")
PLACE = re.compile(
    r"(station|site|host|node|machine|meter|location|room|asset|unit|mote|city|zone|instance)"
    r" ?(id|no|number)?|.* id"
)
CODE = re.compile(rf".+ id|({_THING}|station|site|serial|meter|node|machine|unit|logger) (no|nr|number|code)")
# Whole numbers under these names that never change say which one, and not how much.
PART = re.compile(r"cpu|core|channel|port|slot")
STEP = re.compile(r"(sampl(e|ing) )?(interval|period)( s| secs?| seconds)?")
REMARK = re.compile(
    r"(.* )?(units?|uom|quality|status|flags?|qc|notes?|comments?|remarks?|description|message)"
    r"|unit of measurement|friendly name|attributes.*|context.*"
)
ROW_NUMBER = re.compile(
    r"|n|no|nr|num|number|id|idx|index"
    r"|(row|record|rec|line|sample|scan|entry|seq|sequence|step|frame)( ?(id|no|nr|number))?"
    r"|unnamed \d+|index level \d+|column \d+"
)
_WORD, _HUMP = re.compile(r"[^\W_]+"), re.compile(r"(?<=[a-z])(?=[A-Z])")


@lru_cache(maxsize=1024)
def names_time(name: str) -> bool:
    return TIME.search(plain(name)) is not None


@lru_cache(maxsize=1 << 16)
def plain(name: str) -> str:
    """A name in lower-case words: `lastChanged` and `_LAST_CHANGED` are both `last changed`."""
    return " ".join(_WORD.findall(_HUMP.sub(" ", name).lower()))
