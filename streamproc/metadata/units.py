"""The units of ground motion, strain and pressure, however metadata spell them."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Quantity = Literal["displacement", "velocity", "acceleration", "pressure", "strain", "strain rate"]

SI: dict[Quantity, str] = {
    "displacement": "m",
    "velocity": "m/s",
    "acceleration": "m/s**2",
    "pressure": "Pa",
    "strain": "strain",
    "strain rate": "strain/s",
}
MOTIONS: tuple[Quantity, ...] = ("displacement", "velocity", "acceleration")
"""Each is the time derivative of the one before."""
STRAINS: tuple[Quantity, ...] = ("strain", "strain rate")


class Unit(NamedTuple):
    """A unit of ground motion, strain or pressure: its quantity, and its size."""

    quantity: Quantity
    size: float
    """In the quantity's SI unit."""


# SEED writes units in capitals, so M is always milli. No sensor is calibrated in mega-anything.
_PREFIXES = {"": 1.0, "k": 1e3, "h": 1e2, "d": 1e-1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_BASES = {
    "m": Unit("displacement", 1),
    "m/s": Unit("velocity", 1),
    "m/s2": Unit("acceleration", 1),
    "gal": Unit("acceleration", 1e-2),
    "g": Unit("acceleration", 9.80665),
    "pa": Unit("pressure", 1),
    "bar": Unit("pressure", 1e5),
}
_UNITS = {
    prefix + base: Unit(unit.quantity, factor * unit.size)
    for prefix, factor in _PREFIXES.items()
    for base, unit in _BASES.items()
    if prefix + base != "kg"
} | {"mb": Unit("pressure", 100), "n/m2": Unit("pressure", 1), "psi": Unit("pressure", 6894.757)}
_STRAIN_SIZES = {prefix + base: size for prefix, size in _PREFIXES.items() for base in ("strain", "m/m")} | {
    "ue": 1e-6, "ne": 1e-9, "pe": 1e-12, "ppm": 1e-6, "ppb": 1e-9
}  # fmt: skip
_UNITS |= {name: Unit("strain", size) for name, size in _STRAIN_SIZES.items()}
_UNITS |= {f"{name}/s": Unit("strain rate", size) for name, size in (_STRAIN_SIZES | {"1": 1.0, "": 1.0}).items()}
_SPELLINGS = {
    r" - .*": "",  # A description, as in "M/S - Velocity in Meters per Second".
    r"^counts?\s*(/|per\b)": "",
    r"\bper\b": "/",
    r"[\s()*^.·_]": "",
    "microns?": "um",
    "micro|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU}": "u",
    "kilo": "k",
    "hecto": "h",
    "centi": "c",
    "milli": "m",
    "nano": "n",
    "pico": "p",
    "-?strain(s(?!-1|⁻¹))?|epsilon|\N{GREEK SMALL LETTER EPSILON}|\N{GREEK LUNATE EPSILON SYMBOL}": "strain",
    "(?<=strain)-?rate$": "/s",
    "met(er|re)s?": "m",
    "sec(ond)?s?": "s",
    "pascals?": "pa",
    "bars": "bar",
    "squared|²": "2",
    "/?s(-1|⁻¹)$": "/s",
    "(?<=m)/s/m$": "/m/s",
    "/s/s$|/?s(-2|⁻2)$": "/s2",
}


@lru_cache
def parse_unit(text: str | None) -> Unit | None:
    """Return the unit that some text spells, or None for anything but ground motion, strain and pressure."""
    plain = (text or "").lower()
    for spelling, short in _SPELLINGS.items():
        plain = re.sub(spelling, short, plain)
    return _UNITS.get(plain)


_SIGNALS = {r"(digital )?counts?|du": "counts", r"v(olts?)?": "V", r"mv|millivolts?": "mV", r"uv|microvolts?": "uV"}
_SENSED: dict[str, tuple[Quantity, ...]] = {
    "H": ("velocity",),
    "L": ("velocity", "acceleration"),  # Accelerometers had this letter before they had N.
    "P": ("velocity",),
    "N": ("acceleration",),
    "D": ("pressure",),
}


def signal_unit(text: str | None) -> Unit | str | None:
    """Return one spelling for what passes between a response's stages, or None if the text is not known."""
    plain = (text or "").lower().partition(" - ")[0].strip()
    return next((name for pattern, name in _SIGNALS.items() if re.fullmatch(pattern, plain)), None) or parse_unit(text)


def sensed_by(channel: str) -> tuple[Quantity, ...]:
    """Return what a channel's sensor may sense by SEED's instrument code, the usual first. Empty if that is open."""
    code = channel.rpartition(".")[2].upper()
    return _SENSED.get(code[1], ()) if len(code) == 3 and channel.count(".") == 3 else ()
