"""Small scenarios, a policy and a page reader that several test files share."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

from helpers import PAPER_BUSES
from scipy import stats

import swapsim as ss
from feeders.opf.grid_cost import Grid

SMALL = {"evs": 80, "charge_rate_mw": 0.1, "fleet.battery_kwh": 200, "fleet.kwh_per_km": 1.5}
EVENING = SMALL | {"day.start_hour": 15, "day.hours": 6, "stations.batteries": 10}
SHORT = EVENING | {"day.hours": 2}
GRID = Grid(ss.load_feeder("sce56-swap"), PAPER_BUSES)


def erlang_b(load, servers):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def one_station(hours, per_hour, batteries, patience_min=None, **keys):
    """A battery charges for exactly 90 minutes, and then has waited half an interval for that."""
    return {
        "feeder": "sce56-swap",
        "load_scale": 0.5,
        "interval_min": 60,
        "stations": [{"bus": 5, "x_km": 0, "y_km": 0, "batteries": batteries, "swap_min": 0}],
        "city": {"width_km": 1e-6, "height_km": 1e-6},
        "day": {"hours": hours, "warmup_hours": 4},
        "forecast": {"hours": 1},
        "requests": {"per_hour": per_hour, "soc": 0.25, "patience_min": patience_min},
    } | keys


def reserve(snapshot, level=0.0):
    held = (snapshot.stock * level).astype(int)
    decision = ss.load_policy("min-distance")(replace(snapshot, stock=snapshot.stock - held))
    return ss.Decision(decision.assignment, metrics={"held": held.sum()})


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data
