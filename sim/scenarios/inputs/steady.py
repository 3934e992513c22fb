"""With `day.steady`, the inputs are read for the run alone, and the warm-up repeats them."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from feeders.arrays import Floats, Ints, read_only
from sim.scenarios.inputs.profiles import Profiles
from sim.scenarios.inputs.tables import TripTable
from sim.scenarios.settings import Settings


def as_tables_cover(settings: Settings) -> Settings:
    """The settings, less a warm-up that needs no inputs of its own."""
    if not (settings.day and settings.day.steady):
        return settings
    return settings.model_copy(update={"day": settings.day.model_copy(update={"warmup_hours": 0})})


def repeated_in_warmup(inputs: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """The profiles, trips and requests of the run, with earlier repeats of them in front."""
    warmup = settings.warmup_intervals
    earlier = np.arange(-warmup, 0) % (settings.intervals - warmup)
    series: dict[str, Any] = {
        name: values if values is None else read_only(np.append(values[earlier], values))
        for name, values in vars(inputs["profiles"]).items()
    }
    repeated: dict[str, Any] = {"profiles": Profiles(**series)}
    if trips := inputs["trips"]:
        rows, minutes = _repeated(trips.minutes, 0.0, settings)
        repeated["trips"] = TripTable(minutes, trips.origins[rows], trips.destinations[rows])
    if table := inputs["request_table"]:
        rows, minutes = _repeated(table.minutes, table.lasts_min, settings)
        columns = {name: getattr(table, name)[rows] for name in ("counts", "places", "soc")}
        repeated["request_table"] = replace(table, minutes=minutes, **columns)
    return inputs | repeated


def _repeated(minutes: Floats, lasts_min: float, settings: Settings) -> tuple[Ints, Floats]:
    """A table's rows and their minutes since the warm-up began. No repeat reaches into the run."""
    assert settings.day
    run_min, warmup_min = 60 * settings.day.hours, 60 * settings.day.warmup_hours
    times = warmup_min + minutes - run_min * np.arange(ceil(warmup_min / run_min), -1, -1)[:, None]
    kept = (minutes >= 0) & (times >= 0) & (times + lasts_min <= warmup_min)
    kept[-1] = True  # the run itself
    return np.nonzero(kept)[1], times[kept]
