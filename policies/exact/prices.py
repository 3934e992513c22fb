"""A quick guess at the optimum: station prices at which the EVs' own choices suit the grid.

If EV a pays cost[a, j] + price[j] and takes its cheapest station, the optimum's prices are the
grid's marginal costs at the resulting counts, plus a premium wherever a limit binds. Softening
each choice to a logit makes that a smooth concave problem in a few variables, which Newton's
method solves in time linear in the number of EVs. Only speed depends on the guess being good.
"""

from collections.abc import Sequence

import numpy as np

from feeders.model import Floats, Ints
from policies.exact.subproblem import Cut, Quadratic

COOLING = 5.0
MOST_STEPS = 12


class Market:
    """EVs that choose stations by price. `cost` is by EV and station, infinite out of range."""

    def __init__(self, cost: Floats, stock: Ints) -> None:
        self.cost, self.stock = np.ascontiguousarray(cost.T), stock
        self.cost = self.cost - self.cost.min(axis=0)
        self.evs = len(cost)
        self.spread = float(self.cost[np.isfinite(self.cost)].mean())
        self.price_step = self.spread * max(1 / self.evs, 1e-3)  # moves about one EV, or 0.1%

    def clear(self, model: Quadratic, cuts: Sequence[Cut] = ()) -> tuple[Floats, Floats]:
        """Prices and counts that about minimise travel plus `model`, within stock and cuts."""
        limits = [cut for cut in cuts if cut.feasibility]
        scarce = self.stock < self.evs
        rows = np.vstack([np.eye(len(scarce))[scarce], *(cut.slope for cut in limits)])
        sizes, axes = np.linalg.eigh(np.nan_to_num(model.curvature))
        root = axes * np.sqrt(np.maximum(sizes, 0.0))

        # Prices are model.slope + basis @ w; the first part of w is free, the premiums are >= 0.
        basis = np.hstack([root, rows.T])
        target = np.concatenate(
            [model.centre @ root, self.stock[scarce], [-cut.constant for cut in limits]]
        )
        premium = np.arange(len(target)) >= len(root)
        scale = max(self.spread, np.ptp(model.slope), 1e-9)
        coldest = max(self.price_step, scale * 1e-4)
        stiffness = np.where(premium, 1e-3 / scale, 1.0)  # bounds premiums if nothing is feasible

        w, temperature = np.zeros(len(target)), scale / 2
        while True:
            temperature = max(temperature / COOLING, coldest)
            w, counts = self._ascend(w, model.slope, basis, target, stiffness, premium, temperature)
            if temperature == coldest:
                return model.slope + basis @ w, counts

    def _ascend(
        self,
        w: Floats,
        slope: Floats,
        basis: Floats,
        target: Floats,
        stiffness: Floats,
        premium: np.ndarray,
        temperature: float,
    ) -> tuple[Floats, Floats]:
        """Projected Newton steps on the dual function."""

        def dual(w: Floats) -> tuple[float, Floats]:
            paid, shares = self._choose(slope + basis @ w, temperature)
            return paid - w @ (target + stiffness * w / 2), shares

        value, shares = dual(w)
        for _ in range(MOST_STEPS):
            counts = shares.sum(axis=1)
            gradient = counts @ basis - target - stiffness * w
            free = ~premium | (w > 0) | (gradient > 0)
            response = (np.diag(counts + 1e-2) - shares @ shares.T) / temperature
            hessian = basis.T @ response @ basis + np.diag(stiffness)
            step = np.zeros(len(w))
            step[free] = np.linalg.solve(hessian[free][:, free], gradient[free])
            if gradient @ step < temperature / 10:
                break
            for length in 0.3 ** np.arange(8):
                trial = np.where(premium, np.maximum(w + length * step, 0.0), w + length * step)
                if (reached := dual(trial))[0] > value:
                    w, (value, shares) = trial, reached
                    break
            else:
                break
        return w, shares.sum(axis=1)

    def _choose(self, prices: Floats, temperature: float) -> tuple[float, Floats]:
        """What the EVs pay in all, and the share of each that goes to each station."""
        paid = self.cost + prices[:, None]
        least = paid.min(axis=0)
        weights = np.exp(np.maximum((least - paid) / temperature, -50.0))
        total = weights.sum(axis=0)
        return float(least.sum() - temperature * np.log(total).sum()), weights / total
