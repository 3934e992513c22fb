"""A quick guess at the optimum: station prices at which the EVs' own choices suit the grid.

If EV a pays cost[a, j] + price[j] and takes its cheapest station, the optimum's prices are the
grid's marginal costs at the resulting counts, plus a premium wherever a limit binds. Softening
each choice to a logit makes that a smooth concave problem in a few variables, which Newton's
method solves in time linear in the number of EVs. Only speed depends on the guess being good.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats, Ints
from policies.benders.subproblem import Cut

COOLING = 5.0
MOST_STEPS = 12
STEP_LENGTHS = [0.3**n for n in range(8)]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A model of the generation cost around `centre`, in $ by EVs at each station."""

    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def flat(cls, stations: int) -> "Quadratic":
        """The model that knows nothing."""
        return cls(np.zeros(stations), np.zeros(stations), np.zeros((stations, stations)))


class Market:
    """EVs that choose stations by price. `cost` is by EV and station, infinite out of range."""

    def __init__(self, cost: Floats, stock: Ints) -> None:
        self.cost, self.stock = np.ascontiguousarray(cost.T), stock
        self.cost = self.cost - self.cost.min(axis=0)
        self.evs = len(cost)
        self.spread = float(self.cost[np.isfinite(self.cost)].mean())
        self.price_step = self.spread * max(2 / self.evs, 1e-3)  # moves an EV or two, or 0.1%
        self._last: tuple[Floats, Floats, Floats] | None = None  # prices, counts, premiums

    def clear(self, model: Quadratic, limits: Sequence[Cut] = ()) -> tuple[Floats, Floats]:
        """Prices and counts that about minimise travel plus `model`, within stock and limits."""
        scale = max(self.spread, float(np.ptp(model.slope)), 1e-9)
        dual = _Dual(self, model, limits, scale)
        w, temperature = np.zeros(len(dual.target)), scale / 10
        if (
            self._last is not None
        ):  # start from the last answer, only as soft as the change is large
            prices, counts, premiums = self._last
            if len(w) == len(counts) + len(premiums):
                w = np.append((counts - model.centre) @ dual.root, premiums)
                temperature = min(temperature, float(np.ptp(dual.prices(w) - prices)) / 4)

        coldest = max(self.price_step, scale * 1e-4)
        while temperature > 2 * coldest:
            w, _ = dual.ascend(w, temperature)
            temperature /= COOLING
        w, counts = dual.ascend(w, coldest)
        self._last = dual.prices(w), counts, w[len(counts) :]
        return self._last[:2]

    def choose(self, prices: Floats, temperature: float) -> tuple[float, Floats]:
        """What the EVs pay in all, and the share of each that goes to each station."""
        paid = self.cost + prices[:, None]
        least = paid.min(axis=0)
        weights = np.exp(np.maximum((least - paid) / temperature, -50.0))
        total = weights.sum(axis=0)
        return float(least.sum() - temperature * np.log(total).sum()), weights / total


class _Dual:
    """The concave function of w whose maximum gives the prices, model.slope + basis @ w.

    w starts with one free number for each axis of the model's curvature. Then come the premiums,
    which are not negative: one for each station that could run out, and one for each limit.
    """

    def __init__(
        self, market: Market, model: Quadratic, limits: Sequence[Cut], scale: float
    ) -> None:
        self.market, self.slope = market, model.slope
        sizes, axes = np.linalg.eigh(model.curvature)
        self.root = axes * np.sqrt(np.maximum(sizes, 0.0))
        scarce = market.stock < market.evs
        self.basis = np.vstack(
            [self.root.T, np.eye(len(sizes))[scarce], *(cut.slope for cut in limits)]
        ).T
        self.target = np.array(
            [*model.centre @ self.root, *market.stock[scarce], *(-cut.constant for cut in limits)]
        )
        premium = np.arange(len(self.target)) >= len(sizes)
        self.floor = np.where(premium, 0.0, -np.inf)
        self.stiffness = np.where(premium, 1e-3 / scale, 1.0)  # bounds w if nothing is feasible

    def prices(self, w: Floats) -> Floats:
        return self.slope + self.basis @ w

    def ascend(self, w: Floats, temperature: float) -> tuple[Floats, Floats]:
        """Projected Newton steps. Returns the new w and the counts there."""
        value, shares = self._at(w, temperature)
        for _ in range(MOST_STEPS):
            counts = shares.sum(axis=1)
            gradient = counts @ self.basis - self.target - self.stiffness * w
            free = (w > self.floor) | (gradient > 0)
            response = (np.diag(counts + 1e-2) - shares @ shares.T) / temperature
            moving = self.basis * free
            step = np.linalg.solve(
                moving.T @ response @ moving + np.diag(self.stiffness), gradient * free
            )
            if gradient @ step < temperature / 10:
                return w, counts
            for length in STEP_LENGTHS:
                trial = np.maximum(w + length * step, self.floor)
                if (reached := self._at(trial, temperature))[0] > value:
                    w, (value, shares) = trial, reached
                    break
            else:
                break
        return w, shares.sum(axis=1)

    def _at(self, w: Floats, temperature: float) -> tuple[float, Floats]:
        paid, shares = self.market.choose(self.prices(w), temperature)
        return paid - float(w @ (self.target + self.stiffness * w / 2)), shares
