"""A finished day, and the figures that sum it up."""

from dataclasses import dataclass
from typing import Any

from policies.rules import with_metrics
from sim.measures.measure import DayTables
from sim.measures.table import MEASURES


@dataclass(frozen=True, eq=False)
class DayLog(DayTables):
    """A day's tables, and for each of the policy's own metrics how many values its mean is of."""

    values_of: dict[str, int]

    @property
    def metrics(self) -> list[str]:
        """Their names."""
        return list(self.values_of)

    def figures(self) -> dict[str, Any]:
        """The summary. Each of the policy's own metrics has its sum and its mean in it."""
        logged = [*self.intervals]
        logged += [] if self.hindsight_cost is None else ["hindsight_cost", "regret"]
        summary = {
            name: measure.of_day(self)
            for name, measure in MEASURES.items()
            if measure.day and (name in logged or not measure.optional)
        }
        sums = self.intervals[self.metrics].sum(min_count=1)
        for metrics in (sums, (sums / list(self.values_of.values())).add_suffix("_mean")):
            summary = with_metrics(self.intervals["policy"].iloc[0], summary, dict(metrics))
        return summary
