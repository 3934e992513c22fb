"""Units as headers spell them. Each table gives the factor into its first unit."""

import re
import unicodedata
from collections.abc import Iterable

BRACKET = re.compile(r"[(\[]([^)\]]*)[)\]]")
MILE_KM = 1.609344

NONE = {"": 1.0}  # for a column whose header may leave out the unit
KM = {"km": 1.0, "mi": MILE_KM, "miles": MILE_KM, "ft": 3.048e-4, "kft": 0.3048}
KM |= dict.fromkeys(("m", "metres", "meters"), 1e-3)
MINUTES = {"min": 1.0, "minutes": 1.0, "h": 60.0, "hours": 60.0}
MINUTES |= dict.fromkeys(("s", "sec", "seconds"), 1 / 60)
PERCENT = {"pct": 0.01, "percent": 0.01}
PU = {"pu": 1.0}
KV = {"kv": 1.0, "v": 1e-3}


def mega(unit: str) -> dict[str, float]:
    """MW, kW, W and GW for "w", and likewise for others."""
    return {f"m{unit}": 1.0, f"k{unit}": 1e-3, unit: 1e-6, f"g{unit}": 1e3}


def header_key(header: object) -> str:
    """A header without case, spaces or punctuation: "SoC (%)" is "socpct"."""
    return "".join(header_words(header))


def header_words(header: object) -> list[str]:
    """Its words, with the signs for percent, ohm and micro spelled out."""
    text = unicodedata.normalize("NFKC", str(header)).lower()
    for sign, word in (("%", " pct "), ("\u03c9", "ohm"), ("\u03bc", "u")):
        text = text.replace(sign, word)
    return re.findall(r"[^\W_]+", text)


def spaced(header: str) -> str:
    """With a space between words that are run together, as in GMTIntervalEnd."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", header)


def unit_in(header: str, known: Iterable[str]) -> str:
    """The unit in brackets, known or not, or else a known one that ends the header, or ""."""
    known_by_key = {header_key(unit): unit for unit in known if unit}
    if brackets := BRACKET.findall(header):
        return known_by_key.get(header_key(brackets[-1]), brackets[-1])
    words = header_words(header)
    tails = ("".join(words[start:]) for start in range(1, len(words)))
    return next((known_by_key[tail] for tail in tails if tail in known_by_key), "")
