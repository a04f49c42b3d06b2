"""What a column's header says about it."""

import re
import unicodedata
from collections.abc import Iterable

_PLACES = "unique|site|sensor|detector|det|station|location|loc|counter|link|segment|intersection|int|junction|vds|fk"
_SITE = re.compile(rf"(\w+ )?({_PLACES})( ?(id|name|no|nr|number|code|ref))?|id|name")
_SUBSITE = re.compile(r"(lane|direction|dir|approach|movement|channel|(vehicle )?class)( (id|no|nr|number|name))?")
_TIME = re.compile(r"\b(ds|t|ts|time ?stamp|date ?time|time|date|day|epoch|unix|datum|zeit|uhrzeit|fecha|hora|heure)\b")
_DESCRIPTIVE = re.compile(
    r"\b(observed|quality|valid|validity|status|flag|flags|confidence|imputed|version|lane points|samples|epoch|std"
    r"|latitude|longitude|lat|lon|lng|easting|northing|postmile|percent|pct|completeness|unnamed)\b"
    r"|\b(id|index|type|code|key|lanes)$"
    r"|^(row|no|nr|weekday|(is )?holiday|year|month|week|day|day of week|hour|minute|interval|duration|period)$"
    r"|^(date|time|timestamp)( \w+)?$"
)
_MEASURES = {  # the first that matches
    "speed": r"speeds?|velocity|mph|kph|km h|kmh|geschwindigkeit|vitesse|velocidad|rychlost",
    "travel_time": r"(travel|journey|run) ?times?",
    "occupancy": r"occ|occupancy",
    "density": r"density",
    "weather": r"temp|temperature|rain|rainfall|precipitation|snow|humidity|clouds",
    "count": r"flows?|volumes?|vol|counts?|veh|vehicles|intensity|intensidad|anzahl|débit|intenzita",
}
_OF_A_VEHICLE = re.compile(r"\b(class|length|axles?|headway|gap|plate|vehicle|speed)\b|^lane( id| no)?$")


def words(header: str) -> str:
    """Lower case, with one space between words however they were parted."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def loosely(name: str) -> str:
    """What is left of a name without its case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(name: str, names: Iterable[str]) -> str | None:
    """The name itself, or the only one that differs from it in case or spacing alone."""
    names = list(names)
    if name in names:
        return name
    alike = [other for other in names if loosely(other) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def names_a_site(header: str) -> bool:
    return bool(_SITE.fullmatch(words(header)))


def names_part_of_a_site(header: str) -> bool:
    return bool(_SUBSITE.fullmatch(words(header)))


def names_a_time(header: str) -> bool:
    return bool(_TIME.search(words(header))) and measure_of(header) is None


def names_an_end(header: str) -> bool:
    return bool(re.search(r"\b(end|ending|to|until|bis)$|^end\b", words(header)))


def describes_rows(header: str) -> bool:
    """Whether it is about the measurement, as an id or a quality mark is, and not itself one."""
    text = words(header)
    return bool(_DESCRIPTIVE.search(text)) or ("%" in header and measure_of(header) in (None, "count"))


def describes_a_vehicle(header: str) -> bool:
    return bool(_OF_A_VEHICLE.search(words(header)))


def measure_of(header: str) -> str | None:
    text = words(header)
    return next((kind for kind, pattern in _MEASURES.items() if re.search(rf"\b({pattern})\d*\b", text)), None)
