"""The unit of a time series, from anywhere in its header."""

import re
from itertools import pairwise

from feeders.files.units import BRACKET, header_words, mega

POWER_MW, ENERGY_MWH = mega("w"), mega("wh")
PER_MWH = {f"per_{unit}": 1 / mwh for unit, mwh in ENERGY_MWH.items()}
PER_MWH |= {f"cents_{unit}": size / 100 for unit, size in PER_MWH.items()}
_SPELLED = {"watt": "w", "watts": "w", "mwhr": "mwh", "kwhr": "kwh", "percent": "pct"}
_PLAIN = {"pu", "p", "u", "factor", "pct", "share", "kwp", "wp", "mwp", "0", "1"}
CURRENCIES = (
    "eur",
    "usd",
    "gbp",
    "aud",
    "cad",
    "nzd",
    "chf",
    "dkk",
    "nok",
    "sek",
    "pln",
    "cny",
    "inr",
)
_MONEY = {*CURRENCIES, "euro", "euros", "dollars", "us", "rmb", "yuan", "czk", "jpy", "per"}
_CENTS = {"c", "ct", "cent", "cents", "p", "pence", "rp", "ore", "øre", "öre"}
_OTHER_UNITS = {
    *mega("va"),
    *mega("var"),
    "amps",
    "hp",
    "therm",
    "btu",
    "mmbtu",
    "gj",
    "mj",
    "m2",
    "wm2",
}


def unit_of(name: str, header: str) -> str | None:
    """The unit that the header of this profile's values names, if any.

    Raises ValueError if it has one that is not known, or does not suit the profile.
    """
    words, inside = _words(header), [_words(part) for part in BRACKET.findall(header)]
    units = [word for word in words if word in POWER_MW or word in ENERGY_MWH]
    known = {*units, *(_MONEY | _CENTS if name == "price" else _PLAIN | {"per"})}
    known |= {"h", "hour"} if name == "per_hour" else set()
    telling = [part for part in inside if not set(units).isdisjoint(part)] if units else inside
    unknown = [word for part in telling for word in part if word not in known]
    unknown += [word for word in words if word in _OTHER_UNITS]
    unknown += [b for a, b in pairwise(words) if a == "per" and b not in {*known, "unit"}]
    if name == "price":
        cents = not _CENTS.isdisjoint(words[words[:1] == ["p"] :])  # p_mwh is a price
        if not unknown and not units and not cents:
            return None
        if not unknown and len(set(units)) == 1 and units[0] in ENERGY_MWH:
            return f"{'cents_' * cents}per_{units[0]}"
    elif not unknown:
        if not units:
            return None
        if f"{units[0]}p" in words:  # kW for each kW installed
            return "factor"
        if len(set(units)) == 1 and name != "demand":
            return units[0]
    raise ValueError(f"'{header}' has a unit that is not known for a {name}")


def _words(text: str) -> list[str]:
    """Also where a header runs them together, as in centsPerKWh and EURct."""
    text = re.sub(r"¢|GBp|GBX", " ct ", text)
    text = re.sub(r"(?i)(per)?([kmg]w(?:hr?|p)?)(?![a-z])", r" \1 \2 ", text)
    text = re.sub(r"(?i)(?<![a-z])(eur|euro|us|price)(c|ct|cents?)(?![a-z])", r"\1 \2", text)
    return [_SPELLED.get(word, word) for word in header_words(text)]
