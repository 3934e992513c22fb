"""The built-in policies, and how each is made for a run."""

from collections.abc import Callable
from functools import partial

from policies.builtin.admm import admm
from policies.builtin.baselines import informed, min_distance, nearest, nearest_available, unaided
from policies.builtin.benders import Benders
from policies.builtin.benders_paper import benders_paper
from policies.builtin.capped import Capped
from policies.builtin.dual import dual
from policies.builtin.least_cost import LeastCost
from policies.builtin.lookahead import Lookahead
from policies.builtin.posted import Posted
from policies.builtin.relaxed import relaxed
from policies.interface import Options, Policy

BUILT_IN: dict[str, Callable[[Options], Policy]] = {
    "unaided": lambda _: unaided,
    "informed": lambda _: informed,
    "nearest": lambda _: nearest,
    "nearest-available": lambda _: nearest_available,
    "min-distance": lambda _: min_distance,
    "capped": lambda _: Capped(),
    "posted": lambda _: Posted(),
    "benders": Benders,
    "benders-paper": lambda options: partial(benders_paper, options=options),
    "relaxed": lambda options: partial(relaxed, options=options),
    "admm": lambda options: partial(admm, options=options),
    "dual": lambda options: partial(dual, options=options),
    "lookahead": Lookahead,
    "least-cost": LeastCost,
}
