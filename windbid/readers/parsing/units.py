"""Units as files write them, and their factors to the ones stored."""

import re

from windbid.readers.parsing.text import key

_SPEEDS = {
    1.0: "ms mps metressecond meterssecond metersecond metresecond meterspersecond metrespersecond msec ms1",
    1 / 3.6: "kmh kph kmhr",
    0.44704: "mph mileshour milesperhour",
    1852 / 3600: "kn kt kts knot knots",
}
_PREFIXES = ("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3)
_KNOWN: dict[str, tuple[str, float]] = {
    **{name: ("m/s", factor) for factor, names in _SPEEDS.items() for name in names.split()},
    **{f"{prefix}w": ("MW", f) for prefix, f in _PREFIXES},
    **{f"{prefix}wh": ("MWh", f) for prefix, f in _PREFIXES},
    **dict.fromkeys(("deg", "degree", "degrees", "degs"), ("deg", 1.0)),
    "pu": ("pu", 1.0),
    "hz": ("Hz", 1.0),
}
_CURRENCY_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD"}
_HUNDREDTHS = {
    "CT": "EUR",
    "CENT": "EUR",
    "CEUR": "EUR",
    "EURCT": "EUR",
    "P": "GBP",
    "PENCE": "GBP",
    "ÖRE": "SEK",
}
"""`øre` is not among them: it is Danish or Norwegian."""


def known_unit(text: str) -> tuple[str, float] | None:
    """The stored unit for a written one, and the factor to it."""
    return ("deg", 1.0) if text.strip() in ("°", "º") else _KNOWN.get(key(text))


def price_unit(text: str) -> tuple[str, float] | None:
    """`EUR/MWh`, `EUR/MW/h`, or `EUR/MW` for a whole period, with the factor to it."""
    for sign, code in _CURRENCY_SIGNS.items():
        text = text.replace(sign, code)
    found = re.fullmatch(r"(\w+)/([KM])W(H|/H|/ISP|)", re.sub(r"[\s()]", "", text.upper()))
    if not found or not (found[1] in _HUNDREDTHS or re.fullmatch("(?!ORE)[A-Z]{3}", found[1])):
        return None
    factor = (1000 if found[2] == "K" else 1) / (100 if found[1] in _HUNDREDTHS else 1)
    per = {"H": "MWh", "/H": "MW/h"}.get(found[3], "MW")
    return f"{_HUNDREDTHS.get(found[1], found[1])}/{per}", factor


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading's name, and the unit at its end: `Speed [m/s]`, `Power (kW)`, `power_mw`."""
    if bracketed := re.fullmatch(r"(.*?)[\s_]*[\[(]([^\[\]()]*)[\])]", heading):
        return bracketed[1], bracketed[2]
    if within := re.fullmatch(r"(.*?) ?[\[(]([^\[\]()]*)[\])]( at .*)", heading):
        return within[1] + within[3], within[2]
    suffixed = re.fullmatch(r"(.*?)[\s_]+(m_s|[A-Za-z/°]+)", heading)
    if suffixed and suffixed[2].lower() != "w" and known_unit(suffixed[2]):  # _W is a boom
        return suffixed[1], suffixed[2]
    return heading, None
