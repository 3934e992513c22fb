"""From a snapshot to an observation, and from an action to a decision; see docs/learning.md."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feeders.errors import InputError
from policies.builtin.posted import PostedOffer
from policies.interface import Decision, Snapshot

LARGEST = 5.0  # observations are clipped to this size
HOURS_AHEAD = (0, 1, 2, 4, 8)
SHARED, EACH_STATION = 6 + 3 * len(HOURS_AHEAD), 4  # entries of an observation
PRICE_SCALE = 100.0  # $/MWh
VDV_SCALE = 0.05  # p.u.
PRICE_KM = 2.0  # the detour that a price of 1 is worth


def observation(snapshot: Snapshot) -> NDArray[np.float32]:
    """Numbers of about size 1, from the snapshot alone."""
    forecast, batteries, hour = snapshot.forecast, snapshot.batteries, snapshot.hour
    if forecast is None or batteries is None or hour is None:
        raise InputError("an agent needs a day, not a single interval")
    ahead = np.minimum(
        np.rint(np.array(HOURS_AHEAD) / snapshot.interval_h).astype(int), len(forecast.pv) - 1
    )
    usual = next(g.cost_per_mwh for g in snapshot.feeder.generators if g.substation)
    price = (
        np.full(len(ahead), usual)
        if forecast.price_per_mwh is None
        else forecast.price_per_mwh[ahead]
    )
    angle, tenth = 2 * np.pi * hour / 24, max(batteries.sum(), 1) / 10
    vdv = (snapshot.last_interval or {}).get("peak_vdv", 0.0)
    shared = [
        np.sin(angle),
        np.cos(angle),
        len(snapshot.ev_ids) / tenth,
        forecast.requests[0] / tenth,
    ]
    shared += [vdv / VDV_SCALE, snapshot.charging.sum() / tenth / 10]
    stations = np.array([snapshot.stock, snapshot.charging, snapshot.queue, snapshot.on_the_way])
    parts = [shared, price / PRICE_SCALE, forecast.load_scale[ahead], forecast.pv[ahead]]
    values = np.concatenate([*parts, (stations / np.maximum(batteries, 1)).ravel()])
    return np.nan_to_num(values, nan=LARGEST).clip(-LARGEST, LARGEST).astype(np.float32)


def decision(snapshot: Snapshot, action: ArrayLike) -> Decision:
    """Each station's price and then its charging limit, from -1 to 1. Drivers choose at once."""
    stations = len(snapshot.stock)
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (2 * stations,) or not np.isfinite(values).all():
        raise InputError(f"an action is {2 * stations} finite numbers, not {action!r}")
    price, limit = values.clip(-1, 1).reshape(2, stations)
    offer = PostedOffer(PRICE_KM * price, quota=0 * snapshot.stock)
    charge = np.rint((limit + 1) / 2 * snapshot.batteries).astype(int)
    return replace(offer(snapshot), charge=charge, standing_rule=offer)
