"""The total cost of a day, interval by interval. docs/model.md gives the rules."""

from math import isnan
from typing import Any

from sim.day.books.deferred import DeferredCharging
from sim.day.books.leftover import energy_debt, leftover_price, lowest_price
from sim.day.world.world import World
from sim.scenarios.settings import Settings


class Accounts:
    """They open at the start of a run, and anew at the end of a warm-up."""

    def __init__(self, world: World, stored_kwh: float) -> None:
        self._settings = world.scenario.settings
        self.leftover_price = leftover_price(world.scenario)
        self._lowest_price = min(lowest_price(world.scenario), self.leftover_price)
        self._deferred = DeferredCharging(world) if self._settings.warmup_intervals else None
        self._open(stored_kwh, put_off_kwh=0.0)

    def _open(self, stored_kwh: float, put_off_kwh: float) -> None:
        self._start_kwh, self._start_put_off_kwh = stored_kwh, put_off_kwh
        self._charged_mwh = self._paid = self._debt = 0.0

    def costs(self, k: int, row: dict[str, Any]) -> dict[str, float]:
        """Those of interval k, which ends now. It bears the change in the energy debt, so the
        intervals add up to the day."""
        settings, generation = self._settings, row["generation_cost"]
        stored_mwh, taken_mwh = in_and_out_mwh(settings, row)
        if not isnan(paid := generation - row["base_cost"]):
            self._charged_mwh += stored_mwh
            self._paid += paid
        put_off_kwh = self._deferred.end_interval(k) if self._deferred else 0.0
        before, self._debt = self._debt, self._energy_debt(row["stored_kwh"], put_off_kwh)
        parts = {
            "energy_debt": self._debt - before,
            "idle_cost": settings.costs.idle_per_h * row["idle_hours"],
            "distance_cost": settings.alpha * row["empty_km"],
            "wear_cost": settings.costs.wear_per_mwh * taken_mwh,
            "abandoned_cost": settings.costs.abandoned * row["abandoned"],
            "open_cost": 0.0,  # until the run ends
        }
        if k + 1 == settings.warmup_intervals:
            self._open(row["stored_kwh"], put_off_kwh)
        objective = generation + settings.alpha * row["travel_km"]
        return {"total_cost": generation + sum(parts.values()), **parts, "objective": objective}

    def _energy_debt(self, stored_kwh: float, put_off_kwh: float) -> float:
        """Charging that was put off in the warm-up counts as done then, and is credited at the
        lowest price. In a run of whole days, as much as is put off now is the daily routine."""
        day = self._settings.day
        routine_kwh = put_off_kwh if day and day.hours % 24 == 0 else 0.0
        late_mwh = max(self._start_put_off_kwh - routine_kwh, 0.0) / 1e3
        lacking_mwh = (self._start_kwh - stored_kwh) / 1e3 + late_mwh
        debt = energy_debt(lacking_mwh, self.leftover_price, self._charged_mwh, self._paid)
        return debt - late_mwh * self._lowest_price


def in_and_out_mwh(settings: Settings, row: dict[str, Any]) -> tuple[float, float]:
    """What the chargers put into batteries in an interval, and what they take out."""
    hours, efficiency = settings.interval_min / 60, settings.charging.efficiency
    return row["charging_mw"] * hours * efficiency, row["export_mw"] * hours / efficiency
