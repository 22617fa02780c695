"""What a column's heading says: what it holds, and at what height."""

import re

from mgjax.series import units
from mgjax.series.files.heading_units import unit_in_heading
from mgjax.series.unit_words import in_symbols

# Whole headings, in small letters and less their units, heights and punctuation.
_ROLES = {
    "ghi": r"ghi|(global(horizontal)?(solar)?|solar|shortwave)(ir)?radia(nce|tion)(ghi)?"
    r"|glob(al)?hor(izontal)?|gh|allskysfcswdwn|allskysurfaceshortwavedownwardirradiance",
    "dni": r"dni|(direct|beam)normal((solar)?(ir)?radia(nce|tion))?(dni)?|beamnor|bni|gbn"
    r"|allskysfcswdni",
    "dhi": r"dhi|diffuse(horizontal)?((solar)?(ir)?radia(nce|tion))?(dhi)?|diffhor|dif|gdh"
    r"|allskysfcswdiff",
    "poa_global": r"poa(global|irradiance)?|gti|globaltiltedirradiance|globinc|gi",
    "poa_part": r"g[bdr]i|poa(direct|skydiffuse|grounddiffuse)",
    "temp_air": r"(air|ambient|outdoor)?temp(erature)?(air)?|drybulb(temp(erature)?)?|t2m|tamb"
    r"|tmean|tair|tdry",
    "wind_speed": r"wind(speed|spd|vel(ocity)?)?|wspd|ws|spd[nsewab]?",
    "power": r"(electric(al|ity)?|actualtotal)?(load|demand|consumption|usage)",
    "price": r"(dayahead|spot)?price",
    "flow": r"(river|stream)?(flow|discharge)|q",
}
_HEIGHT = re.compile(
    r"(?i)(?:(?<![a-z])at[\s_]*|@\s*)?(\d+(?:\.\d+)?)[\s_]*(m(?:et(?:er|re)s?)?|ft|feet)"
    r"(?!\s*/|[\s_]*per(?![a-z])|\s?s-1|(?-i:[a-z])|\d)"
)
_BARE_HEIGHT = re.compile(r"(?i)^(?:ws|wspd|wind[\s_]?(?:speed)?)[\s_]?(10|[2-9]\d|[12]\d\d)(?!\w)")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NO_USE = re.compile(
    r"(?i)press|humid|dew|wet.?bulb|direction|wdir|source|uncert|flag|quality|lum\b|cld|cloud"
    r"|precip|rain|snow|albedo|zenith|azimuth|aerosol|visib|ceil|water|ozone|clear.?sky|clrsky"
    r"|^(sp|ps|rh\w*|wd\w*|ir\W*h|h.?sun|int|etrn?|hvis|pwat|aod|alb|pres(wth)?|twet)\b"
)

# Words for energy that leaves a site, which is never the load that is meant.
EXPORT = re.compile(r"(?i)export|receiv|inject|generat|return|feed.?in|einspeis|teruglever")


def height_in(heading: str) -> float | None:
    """The metres in a heading such as "WS50M", "wind_speed_100m" or "Wind at 33 ft (m/s)"."""
    if found := _HEIGHT.search(heading):
        metres = float(found[1]) * (0.3048 if found[2][0] in "fF" else 1)
        return metres if 0 < metres < 1000 else None
    return float(found[1]) if (found := _BARE_HEIGHT.match(heading)) else None


def name_of(heading: str) -> str:
    """A heading in small letters, with no spaces or punctuation, and nothing in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold())


def bare(heading: str) -> str:
    """A heading's letters and digits, less its unit and anything in brackets."""
    words = re.findall(r"[^\s_]+", re.sub(r"\(.*\)|\[.*\]", "", heading))
    words = words[:1] + [word for word in words[1:] if len(word) < 2 or not units.parse(word)]
    return re.sub(r"\W", "", "".join(words)).casefold()


def is_short_for(wanted: str, heading: str) -> bool:
    """Whether `wanted` is `heading` less its unit. "Energy (B)" is not "Energy (A)"."""
    asked, own = (_BRACKETS.findall(text.casefold()) for text in (wanted, heading))
    agree = not own or set(asked) <= set(own)
    return agree and bare(heading) == bare(wanted) != "" and not unit_in_heading(wanted)


def role_of(heading: str) -> str | None:
    """What a column with this heading usually holds."""
    plain = re.sub(r"(?i)(?<![a-z])(avg|average|mean|hourly)(?![a-z])", "", heading)
    plain = re.sub(r"(?i)(?<=[\s_])k?w[\s_]m\^?2|(?<=[\s_])(m[\s_]?s|[cfk])$", "", plain)
    # Brackets may be a part of the name, as in PVGIS's G(h).
    opened = _BRACKETS.sub(lambda found: "" if units.parse(found[1]) else found[1], plain)
    low = _BARE_HEIGHT.sub("ws", _HEIGHT.sub("", plain))
    for key in (bare(in_symbols(text)) for text in (opened, plain, low)):
        for role, words in _ROLES.items():
            if re.fullmatch(words, key):
                return role
    return None


def is_plain(heading: str) -> bool:
    """Whether it is a usual name with nothing added, as "Price" is beside "Average price"."""
    return any(re.fullmatch(words, bare(heading)) for words in _ROLES.values())


def is_of_no_use(heading: str) -> bool:
    """Whether it is weather that no component uses, such as humidity, or a quality flag."""
    return bool(_NO_USE.search(heading))
