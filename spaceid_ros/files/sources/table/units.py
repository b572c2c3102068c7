"""Units as people spell them, in cells and in headers."""

import math
import re
import unicodedata

_DEGREE = math.pi / 180
_TURN = 2 * math.pi
_SPELLINGS: dict[str, dict[str, float]] = {  # for each quantity, the sizes of its units in SI, which comes first
    "time": {"s": 1, "ms millis": 1e-3, "us micros": 1e-6, "ns nanos": 1e-9, "min": 60, "h": 3600, "d": 86400},
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254, "ft": 0.3048},
    "speed": {"m/s mps": 1, "cm/s": 1e-2, "mm/s": 1e-3},
    "acceleration": {"m/s2 mps2 m/s/s": 1, "mm/s2": 1e-3, "g": 9.80665, "mg": 9.80665e-3},
    "angle": {"rad": 1, "mrad": 1e-3, "deg": _DEGREE, "mdeg": _DEGREE / 1e3, "arcsec": _DEGREE / 3600, "rev": _TURN},
    "angular rate": {
        "rad/s rads radps": 1,
        "mrad/s": 1e-3,
        "urad/s": 1e-6,
        "deg/s dps degs degps": _DEGREE,
        "mdeg/s mdps": _DEGREE / 1e3,
        "deg/h dph": _DEGREE / 3600,
        "rpm rev/min r/min u/min 1/min": _TURN / 60,
        "krpm": _TURN / 60 * 1e3,
        "rev/s": _TURN,
    },
    "angular acceleration": {"rad/s2": 1, "deg/s2": _DEGREE, "rpm/s": _TURN / 60},
    "force": {"n": 1, "mn": 1e-3, "un": 1e-6, "kn": 1e3, "lbf": 4.4482216152605},
    "torque": {"nm": 1, "mnm": 1e-3, "unm": 1e-6},
    "magnetic field": {"t": 1, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "gauss g": 1e-4, "mgauss mg": 1e-7},
    "magnetic dipole": {"am2": 1, "mam2": 1e-3},
    "ratio": {"1": 1, "% pct percent": 1e-2},
}
UNITS = {
    quantity: {name: float(size) for names, size in sizes.items() for name in names.split()}
    for quantity, sizes in _SPELLINGS.items()
}
_IN_FULL = {
    "milli(?!s$)": "m",
    "micro(?!s$)|μ": "u",
    "nano(?!s$)": "n",
    "sec(ond)?s?(?<!arcsec)": "s",
    "minutes?": "min",
    "hours?|hr": "h",
    "days?": "d",
    "degrees?|°": "deg",
    "radians?": "rad",
    "met(er|re)s?": "m",
    "teslas?": "t",
    "newtons?": "n",
    r"\bper\b": "/",
    r"[ .·*]?s\^?[-−]1$": "/s",
    r"[ .·*]?s\^?[-−]2$": "/s2",
    r"[\s.·⋅*^]": "",
}
_BRACKETED = re.compile(r"\s*[\[({]([^\[\](){}]*)[\])}]")
_NO_UNIT = re.compile(r"\d*|[xyzw]|-+", re.I)  # an index, an axis or a dash
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-zμ]+|\d+|[°%]")
_SHORT = ("mm", "cm", "ut", "nt")  # units that are never labels
_LONGEST_UNIT = 3  # words, as in `deg_per_s`


def plain(text: str) -> str:
    """Return a name in the form in which names are compared: without case, or variants of letters and spaces."""
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().split())


def spelling(unit: str) -> str:
    """Return a unit as `UNITS` spells it."""
    unit = plain(unit)
    for pattern, short in _IN_FULL.items():
        unit = re.sub(pattern, short, unit)
    return unit


def quantities_of(unit: str) -> list[str]:
    """Return the quantities that have this unit."""
    spelled = spelling(unit)
    return [quantity for quantity, sizes in UNITS.items() if spelled in sizes]


def words(name: str) -> list[str]:
    """Return the words and numbers of a header, in lower case: `gyroX_dps` has three."""
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFKC", name))]


def split_header(header: str) -> tuple[str, str]:
    """Return a header without the unit in its brackets, and that unit. Of several brackets, a known unit counts."""
    header = unicodedata.normalize("NFKC", header.replace("º", "°"))
    found = [match for match in _BRACKETED.finditer(header) if not _NO_UNIT.fullmatch(match[1].strip())]
    if not found:
        return header.removesuffix("[-]").removesuffix("(-)").strip(), ""
    match = max(reversed(found), key=lambda each: bool(quantities_of(each[1])))
    return (header[: match.start()] + header[match.end() :]).strip(), match[1].strip()


def unit_in_name(name: str, quantity: str = "") -> tuple[str, str]:
    """Return a name without the unit among its words, as in `time_ms` or `rpm1`, and that unit.

    Short words are often labels, as in `wheel_m`. They count only as units of the wanted quantity, and a single letter
    only at the name's end.
    """
    parts = re.findall(r"[^\W_]+|[°%]", plain(name))
    for split in (parts, words(name)):
        for length in range(_LONGEST_UNIT, 0, -1):
            for start in range(len(split) - length, -1, -1):
                run = split[start : start + length]
                at_end = 0 < start == len(split) - length
                for unit in (" ".join(run), "/".join(run)):
                    spelled = spelling(unit)
                    wanted = spelled in UNITS.get(quantity, ()) and spelled != "in" and not spelled.isdigit()
                    if (wanted and (len(unit) > 1 or at_end)) or _is_plainly_a_unit(spelled):
                        return " ".join(split[:start] + split[start + length :]), spelled
    return name, ""


def _is_plainly_a_unit(spelled: str) -> bool:
    return (len(spelled) > 2 or spelled in _SHORT) and spelled not in ("min", "rev") and bool(quantities_of(spelled))
