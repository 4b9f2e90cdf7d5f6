"""Units as files write them, and their factors to the ones stored."""

import re

from windbid.readers.parsing.text import key

_SPEEDS = {
    1.0: "ms mps metressecond meterssecond metersecond metresecond meterspersecond metrespersecond msec ms1",
    1 / 3.6: "kmh kph kmhr",
    0.44704: "mph mileshour milesperhour",
    1852 / 3600: "kn kt kts knot knots",
}
_KNOWN: dict[str, tuple[str, float]] = {
    **{name: ("m/s", factor) for factor, names in _SPEEDS.items() for name in names.split()},
    **{f"{prefix}w": ("MW", f) for prefix, f in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))},
    **{f"{prefix}wh": ("MWh", f) for prefix, f in (("k", 1e-3), ("m", 1.0), ("g", 1e3))},
    **dict.fromkeys(("deg", "degree", "degrees", "degs"), ("deg", 1.0)),
    "pu": ("pu", 1.0),
    "hz": ("Hz", 1.0),
}
_CURRENCY_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD"}


def known_unit(text: str) -> tuple[str, float] | None:
    """The stored unit for a written one, and the factor to it."""
    return ("deg", 1.0) if text.strip() in ("°", "º") else _KNOWN.get(key(text))


def price_unit(text: str) -> str | None:
    """`EUR/MWh` or `EUR/MW/h` for any spelling of a price's unit."""
    for sign, code in _CURRENCY_SIGNS.items():
        text = text.replace(sign, code)
    found = re.fullmatch(r"([A-Z]{3})/(MWH|MW/H)", re.sub(r"[\s()]", "", text.upper()))
    return found and f"{found[1]}/{found[2][:-1]}h"


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading's name, and the unit at its end: `Speed [m/s]`, `Power (kW)`, `power_mw`."""
    if bracketed := re.fullmatch(r"(.*?)[\s_]*[\[(]([^\[\]()]*)[\])]", heading):
        return bracketed[1], bracketed[2]
    suffixed = re.fullmatch(r"(.*?)[\s_]+(m_s|[A-Za-z/°]+)", heading)
    if suffixed and suffixed[2].lower() != "w" and known_unit(suffixed[2]):  # _W is a boom
        return suffixed[1], suffixed[2]
    return heading, None
