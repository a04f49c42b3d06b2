"""What a column's header says about it."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from ...errors import InputError, suggestion

_PLACES = "unique|site|sensor|detector|det|station|location|loc|counter|link|segment|intersection|int|junction|vds|fk"
_PLACES += "|gate|tollgate|zst|zählstelle"
_PLACES_BY_ID = "point|gauge|meter|turbine|series|plant|farm|store"  # "Turbine 1" or "Cape Point" is no column of ids
_ID = "id|name|no|nr|num|number|code|ref"
_SITE = re.compile(rf"(?P<owner>\w+ )?({_PLACES})(?P<suffix> ?({_ID}))?|(\w+ )?({_PLACES_BY_ID}) ?({_ID})|id|name")
_STREET = re.compile(r"\w (street|st|road|rd|avenue|ave|lane|hill|bridge|way|walk|square|park|drive|station)\b(?! ?\d)")
_DESCRIPTIVE = re.compile(
    r"\b(observed|quality|valid|validity|status|flag|flags|confidence|imputed|version|lane points|samples|epoch|std"
    r"|q[acn]|latitude|longitude|lat|lon|lng|easting|northing|postmile|percent|pct|completeness|unnamed)\b"
    r"|\b(id|index|type|code|key|lanes|offset|decimal (date|year))$"
    r"|^(row|no|nr|weekday|(is )?holiday|year|month|week|day|day of week|hour|minute|interval|duration|period)$"
    r"|^(season|quarter|yr|mnth|hr|dow|doy|wotag|(is )?(working ?day|work ?day|weekend))$"
    r"|^(date|time|timestamp)( \w+)?$"
)
_OF_QUALITY = re.compile(r"\b(observed|quality|valid|status|flags?|confidence|version)\b")
_MEASURES = {  # the first that matches
    "speed": r"(?<!wind )speeds?|velocity|mph|kph|km h|kmh|geschwindigkeit|vitesse|velocidad|rychlost",
    "travel_time": r"(travel|journey|run) ?times?",
    "occupancy": r"occ|occupancy",
    "density": r"density",
    "weather": r"temp|temperature|rain|rainfall|precipitation|snow|hum|humidity|clouds|atemp|wind|windspeed|weather\w*",
    "count": r"flows?|volumes?|vol|counts?|cnt|veh|vehicles|intensity|intensidad|anzahl|débit|intenzita",
}
_MEASURE = re.compile("|".join(rf"(?=.*\b(?P<{kind}>{pattern})\d*\b)" for kind, pattern in _MEASURES.items()))
_OF_ANY_SITE = "|".join(
    [*(pattern for kind, pattern in _MEASURES.items() if kind != "weather"), "value|avg|average|mean|total"]
)
_CAMEL_CASE, _WORD = re.compile(r"(?<=[a-z])(?=[A-Z])"), re.compile(r"[^\W_]+")
_cached = lru_cache(2**15)  # each header of a wide table is asked about many times


@_cached
def words(header: str) -> str:
    """A header in lower case, with one space between its words however they were separated."""
    spaced = _CAMEL_CASE.sub(" ", unicodedata.normalize("NFKC", header))
    return " ".join(_WORD.findall(spaced.casefold()))


def name_key(name: str) -> str:
    """A name without its case and spacing, for comparing names."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(name: str, names: Iterable[str]) -> str | None:
    """The name itself, or the only one that differs from it in case or spacing alone."""
    names = list(names)
    if name in names:
        return name
    alike = [other for other in names if name_key(other) == name_key(name)]
    return alike[0] if len(alike) == 1 else None


def column_named(name: str, columns: Iterable[str], option: str) -> str:
    if (column := find_name(name, columns)) is None:
        raise InputError(f"{option} names {name!r}, but there is no such column. {suggestion(name, columns)}")
    return column


def _has(pattern: str, *, unless_a_measure: bool = False) -> Callable[[str], bool]:
    """A test for headers that have this pattern among their `words`."""
    search = re.compile(rf"\b(?:{pattern})\b").search
    return lambda header: bool(search(words(header))) and not (unless_a_measure and measure_of(header))


_SUBSITE = r"^(lane|direction|dir|approach|movement|channel|(vehicle )?class)( (id|no|nr|number|name|of travel))?$"
_AN_ID = f"^({_SITE.pattern})$|{_SUBSITE}|({_ID})$"
names_a_site, names_part_of_a_site, names_an_id = _has(f"^({_SITE.pattern})$"), _has(_SUBSITE), _has(_AN_ID)
ends_like_an_id = _has(r"\w*(id|nr|num|code|key)$")  # as REQUESTID does. So does Madrid, so this alone proves nothing
_names_a_counter = _has(r"^(instant|index|idx|row|record|rec|obs|seq|serial|line|n|unnamed)( \w+)?$")
names_a_date = _has("date|day|dt|datum|fecha|data|jour|(yy)?yymmdd|ddmmyy|mmddyy")
names_a_week = _has("week$|wk$|^kw$|woche")
names_a_day_of_year = _has("^(doy|day ?of ?year|yday|julian day|jday)$")
names_a_time = _has(
    "ds|t|ts|time ?stamp|date ?time|time|date|day|epoch|unix|datum|zeit|uhrzeit|fecha|hora|heure", unless_a_measure=True
)
names_a_count_of_time = _has(
    "interval|period|slot|sec(ond)?s?|min(ute)?s?|time|tod|elapsed|begin", unless_a_measure=True
)
names_an_end = _has("(end|ending|to|until|bis|e)$|^end")
describes_a_vehicle = _has("class|length|axles?|headway|gap|plate|veh(icle)?|speed|^lane( id| no)?$")
_names_a_level = _has(
    r"pm ?\d+|no2|nox|so2|o3|co2|ozone|concentration|pressure|power|load|[kmg]w|price|close|discharge"
)
_names_power = _has("[kmg]wh?")


def names_a_row_number(header: str) -> bool:
    return not words(header) or _names_a_counter(header) or names_an_id(header)


def may_be_a_place(header: str) -> bool:
    """Whether a header that could head a column of ids may instead name one site, as "Hilltop Station" may."""
    match = _SITE.fullmatch(words(header))
    return bool(match and match["owner"] and not match["suffix"])


def describes_rows(header: str) -> bool:
    """Whether a header is of metadata, such as an id or a quality mark, and not of a measurement."""
    text = words(header)
    described = _DESCRIPTIVE.search(text) and (not _STREET.search(text) or names_an_id(header))
    return bool(described) or (bool(re.search(r"(?<!\d)%", header)) and measure_of(header) in (None, "count"))


def may_name_a_place(header: str) -> bool:
    """Whether a header that `describes_rows` has a word of quality among others, as "Quality Row" has."""
    text = words(header)
    return " " in text and not measure_of(header) and not _DESCRIPTIVE.search(_OF_QUALITY.sub("x", text))


def names_no_count(header: str) -> bool:
    kind = measure_of(header)
    return kind != "count" and bool(kind or _names_a_level(header)) and not _STREET.search(words(header))


@_cached
def measure_of(header: str) -> str | None:
    kind = match.lastgroup if (match := _MEASURE.match(words(header))) else None
    return None if kind == "weather" and (_STREET.search(words(header)) or _names_power(header)) else kind


def subject_of(header: str) -> str:
    """What is measured, without the measure and its unit: "lane 1" for "Lane 1 Flow (Veh/5 Minutes)"."""
    text = words(re.sub(r"\([^()]*\)|\[[^][]*\]", " ", header))
    return "".join(re.sub(rf"\b({_OF_ANY_SITE}|carriageway)(?=\d*\b)", "", text).split())
