"""`swapsim init`: a small study to start from."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from experiments.labels import clock
from feeders.errors import InputError

TRIPS = 1500
_COPIED = ("scenario.toml", "case.toml", "buses.csv", "lines.csv", "profiles.csv", "my_policy.py")
_OPENDSS = ("opendss.toml", "Master.dss", "BusCoords.csv", "plots.toml", "plots.csv")


def write_starter(folder: Path) -> str:
    """Write the files, none over an existing one, and return what to do next."""
    template = files("experiments.cli") / "template"
    contents = {name: (template / name).read_text("utf-8") for name in _COPIED + _OPENDSS}
    contents |= _made_up_tables()
    if taken := [name for name in contents if (folder / name).exists()]:
        raise InputError(f"{folder}: already has {', '.join(taken)}; nothing was written")
    if folder.is_file():
        raise InputError(f"{folder}: is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in contents.items():
        (folder / name).write_text(text, encoding="utf-8")
    return (
        f"Wrote {', '.join(contents)} to {folder}. Next, in that folder:\n"
        "  swapsim run scenario.toml --policy benders --policy my_policy.py:Balanced\n"
        "  swapsim solve case.toml"
    )


def _made_up_tables() -> dict[str, str]:
    rng = np.random.default_rng(0)
    evs = [
        f"taxi{n:02},{x:.2f},{y:.2f},{soc:.2f},130\n"
        for n, (x, y, soc) in enumerate(rng.uniform([0, 0, 0.1], [6, 4, 1], (40, 3)), 1)
    ]
    hours = np.sort(rng.triangular(0, 18, 23.9, TRIPS))
    trips = [
        clock(hour) + "".join(f",{km:.2f}" for km in ends) + "\n"
        for hour, ends in zip(hours, rng.uniform(0, [6, 4, 6, 4], (TRIPS, 4)), strict=True)
    ]
    return {
        "evs.csv": "".join(["id,x_km,y_km,soc,range_km\n", *evs]),
        "trips.csv": "".join(["time,origin_x_km,origin_y_km,dest_x_km,dest_y_km\n", *trips]),
    }
