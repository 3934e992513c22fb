"""The limits on size, well above what users bring. Larger input is refused before work starts."""

from feeders.errors import InputError

MOST = {
    "MB of a scenario": 2,
    "MB of a table": 200,
    "rows of a table": 2_000_000,
    "MB of a MATPOWER file": 10,
    "MB of a pandapower file": 200,
    "MB of an OpenDSS script": 50,
    "lines of an OpenDSS script": 500_000,
    "buses": 20_000,
    "MB of a road graph": 300,
    "nodes of a road graph": 500_000,
    "stations": 500,
    "EVs": 2_000_000,
    "requests of private cars": 2_000_000,
    "batteries or chargers of a station": 20_000_000,
    "bays of a station": 10**9,
    "intervals": 200_000,
    "variables of the bound with hindsight": 2_000_000,
    "pairs of a car and a station in the bound": 250_000,
    "settings of a sweep": 100_000,
    "runs": 10_000_000,  # of all settings and policies together
    "jobs": 10_000,
}


def check_size(place: str, what: str, amount: float) -> None:
    """Raise `InputError` if there is more of something than the table allows."""
    if amount > MOST[what]:
        shown = f"{amount:,.0f}" if amount < 1e15 else "so many"
        raise InputError(f"{place}: {shown} {what} are more than the limit of {MOST[what]:,}")
