"""Every scenario key with its type, limits and default. docs/scenario.md explains each."""

import codecs
import datetime
from dataclasses import fields, replace
from itertools import pairwise
from math import ceil
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from feeders.files.zones import time_zone
from feeders.sizes import MOST
from policies.charging_curve import ChargingCurve
from policies.interface import Options

MOST_INTERVALS = MOST["intervals"]
MOST_CO2 = 3.0  # t a MWh; lignite has about 1.2, and a figure in g/kWh has hundreds
_MAY_BE_PERCENT = {
    "swap_below_soc",
    "ignore_advice",
    "error",
    "efficiency",
    "taper_above_soc",
    "full_soc",
    "share",
    "health",
    "soc",
}
_OF_A_DAY = {
    "fleet",
    "profiles",
    "trips",
    "forecast",
    "service",
    "costs",
    "charging",
    "packs",
    "requests",
    "outages",
}

Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=MOST["batteries or chargers of a station"])]
Co2 = Annotated[float, Field(ge=0, le=MOST_CO2)]
Voltage = Annotated[float, Field(ge=0.5, le=1.5)]
Zone = Annotated[str, AfterValidator(lambda name: time_zone(name) and name)]
Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Headers = Annotated[list[str], Field(min_length=2, max_length=2)]  # the first and the last
SeriesUnit = Literal[
    "factor", "mw", "kw", "w", "mwh", "kwh", "wh", "per_mwh", "per_kwh", "cents_per_kwh"
]


class Keys(BaseModel):
    """A table of the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        if isinstance(value, bool) and field.annotation not in (bool, bool | None):
            raise ValueError("true or false makes no sense here")
        if info.field_name in _MAY_BE_PERCENT and str(value).endswith("%"):
            return float(f"{float(value[:-1]) / 100:.15g}")
        return value


class FeederTables(Keys):
    buses: str
    lines: str
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    base_kv: Positive | None = None
    base_mva: Positive | None = None
    substation: int | str | None = None


class StationKeys(Keys):
    bus: int | str
    name: Name | None = None
    x_km: Number | None = None
    y_km: Number | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    batteries: Count | None = None
    batteries_per_ev: Annotated[float, Field(ge=0, le=10)] | None = None
    charged: Count | None = None
    bays: Annotated[int, Field(ge=1, le=MOST["bays of a station"])] = 8
    swap_min: NotNegative = 3.0
    chargers: Count | None = None
    max_mw: NotNegative | None = None
    max_export_mw: NotNegative = 0.0
    solar_mw: NotNegative = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [key for key in ("x_km", "y_km", "lat", "lon") if getattr(self, key) is not None]
        if given not in (["x_km", "y_km"], ["lat", "lon"]):
            raise ValueError("a station needs x_km and y_km, or else lat and lon")
        if self.batteries is None and self.batteries_per_ev is None:
            raise ValueError("a station needs batteries or batteries_per_ev")
        return self


class GeneratorKeys(Keys):
    bus: int | str
    p_max_mw: Number | None = None
    p_min_mw: Number | None = None
    q_max_mvar: Number | None = None
    q_min_mvar: Number | None = None
    cost_per_mwh: Number | None = None
    cost_per_mw2h: NotNegative | None = None
    v_set_pu: Voltage | None = None
    solar: bool | None = None
    co2_t_per_mwh: Co2 | None = None


class LoadKeys(Keys):
    bus: int | str
    load_mw: Number
    load_mvar: Number = 0.0


class GridKeys(Keys):
    v_min_pu: Annotated[float, Field(ge=0, le=1.4)] | None = None
    v_max_pu: Annotated[float, Field(ge=0.5, le=2)] | None = None
    line_limit_mva: Positive | None = None
    line_limit_scale: Positive = 1.0
    per_phase: bool | None = None
    existing_violations: Literal["block", "tolerate"] = "block"


class CityKeys(Keys):
    width_km: Positive | None = None
    height_km: Positive | None = None
    speed_kmh: Annotated[float, Field(gt=0, le=300)] = 25.0
    roads: str | None = None
    route: Literal["shortest", "fastest"] = "shortest"
    max_snap_km: Positive = 1.0


class DayKeys(Keys):
    hours: Positive = 24.0
    start_hour: Annotated[float, Field(ge=0, lt=24)] = 0.0
    date: datetime.date | None = None
    warmup_hours: NotNegative = 0.0
    decide: Literal["instant", "request"] = "instant"
    steady: bool = False
    hindsight: bool = False
    time_zone: Zone | None = None

    @property
    def first_hour(self) -> float:
        """When the simulation begins, warm-up included. Negative is on the day before."""
        return self.start_hour - self.warmup_hours

    @property
    def simulated_min(self) -> float:
        """How long it lasts, warm-up included."""
        return 60 * (self.warmup_hours + self.hours)


class FleetKeys(Keys):
    battery_kwh: Positive = 20.0
    kwh_per_km: Positive = 0.15
    swap_below_soc: Annotated[float, Field(gt=0, le=0.95)] = 0.2
    ignore_advice: Share = 0.0
    recovery_min: NotNegative = 45.0
    work_while_waiting: bool = False


class ServiceKeys(Keys):
    late_after_min: NotNegative = 30.0


class CostsKeys(Keys):
    idle_per_h: NotNegative = 10.0
    abandoned: NotNegative = 20.0
    wear_per_mwh: NotNegative = 0.0
    demand_per_kw_month: NotNegative = 0.0
    per_tonne_co2: NotNegative = 0.0
    per_vdv_hour: NotNegative = 0.0
    per_unserved: NotNegative = 0.0
    per_battery: Positive = 10_000.0
    per_charger: Positive = 10_000.0
    per_bay: Positive = 100_000.0


def _rising(curve: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if any(a[0] >= b[0] for a, b in pairwise(curve)):
        raise ValueError("the states of charge must rise from each point to the next")
    return curve


Curve = Annotated[
    list[tuple[Share, Annotated[float, Field(ge=1e-3, le=1e6)]]],
    Field(min_length=1, max_length=1000),
    AfterValidator(_rising),
]


class PackKeys(Keys):
    name: Annotated[str, Field(coerce_numbers_to_str=True, min_length=1)]
    kwh: Positive
    share: Share
    curve: Curve | None = None
    health: Annotated[float, Field(ge=0.01, le=1)] = 1.0


class BatteryKind(NamedTuple):
    """A kind of battery as a day uses it. The shares of all kinds add up to 1."""

    name: str
    curve: ChargingCurve
    share: float


class ChargingKeys(Keys):
    starts: Literal["instant", "return"] = "instant"
    full_soc: Annotated[float, Field(gt=0, le=1)] = 1.0
    curve: Curve | None = None
    efficiency: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    taper_above_soc: Share = 1.0


class OutageKeys(Keys):
    station: int | str | None = None
    generator: int | str | None = None
    from_hour: Number
    to_hour: Number

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.station is None) == (self.generator is None):
            raise ValueError("an outage needs either a station or a generator")
        if self.to_hour <= self.from_hour:
            raise ValueError("to_hour must be after from_hour; hours run on past 24")
        return self


class TablesKeys(Keys):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError("not a known text encoding, such as cp1251 or gbk") from None
        return encoding and codecs.lookup(encoding).name


class LayoutKeys(TablesKeys):
    """The layout of a table of times. What is not stated is detected."""

    sheets: Annotated[list[str], Field(min_length=1)] | None = None
    header_row: Annotated[int, Field(ge=0, le=10_000)] | None = None
    where: dict[str, str | bool | float] = {}
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    time_format: str | None = None
    date_format: str | None = None
    period_min: Annotated[float, Field(gt=0, le=1440)] | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    time_zone: Zone | None = None
    stamps: Literal["start", "end", "within", "range"] | None = None


class SeriesKeys(LayoutKeys):
    file: str
    column: str | None = None
    time_column: str | None = None
    hours_across: Headers | None = None
    unit: SeriesUnit | None = None
    full: Positive | Literal["peak"] | None = None


class ProfilesKeys(Keys):
    load: Annotated[list[NotNegative], Field(min_length=1)] | SeriesKeys = [1.0]
    pv: Annotated[list[Share], Field(min_length=1)] | SeriesKeys = [1.0]
    price: Annotated[list[Number], Field(min_length=1)] | SeriesKeys | None = None
    demand: Annotated[list[Share], Field(min_length=1)] | SeriesKeys = [0.7]
    co2: Annotated[list[Co2], Field(min_length=1)] | SeriesKeys | None = None


class TripsKeys(LayoutKeys):
    file: str
    max_pickup_min: Positive = 10.0


class RequestsKeys(LayoutKeys):
    per_hour: (
        NotNegative | Annotated[list[NotNegative], Field(min_length=1)] | SeriesKeys | None
    ) = None
    file: str | None = None
    hours_across: Headers | None = None
    scale: NotNegative = 1.0
    soc: Share | tuple[Share, Share] | None = None
    patience_min: NotNegative | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.per_hour is None) == (self.file is None):
            raise ValueError("requests need either per_hour or a file")
        if isinstance(self.soc, tuple) and self.soc[0] > self.soc[1]:
            raise ValueError("soc is a number, or a range from low to high")
        return self


class ForecastKeys(Keys):
    hours: Annotated[float, Field(gt=0, le=72)] = 12.0
    error: Share = 0.0


class Settings(Keys):
    """The whole file. With a `day` table it is a simulation, without one a single interval."""

    name: str
    feeder: str | FeederTables
    load_scale: NotNegative = 1.0
    alpha: NotNegative = 0.02
    charge_rate_mw: Annotated[float, Field(gt=0, le=10)] = 0.01
    interval_min: Annotated[float, Field(ge=0.5, le=1440)] = 15.0
    evs: Annotated[int, Field(ge=0, le=MOST["EVs"])] | Annotated[str, Field(pattern=r"[^-+\d.]")]
    stations: Annotated[list[StationKeys], Field(min_length=1, max_length=MOST["stations"])]
    build: Annotated[list[Name], Field(min_length=1)] | None = None

    gap: NotNegative = Options.gap
    relative_gap: Share = Options.relative_gap
    time_limit_s: NotNegative = Options.time_limit_s
    on_grid_limit: Literal["wait", "serve"] = Options.on_grid_limit
    max_rounds: Annotated[int, Field(ge=1)] = Options.max_rounds

    policy: dict[str, Any] = {}
    grid: GridKeys = GridKeys()
    generators: list[GeneratorKeys] = []
    loads: list[LoadKeys] = []
    city: CityKeys = CityKeys()
    tables: TablesKeys = TablesKeys()
    day: DayKeys | None = None
    fleet: FleetKeys = FleetKeys()
    profiles: ProfilesKeys = ProfilesKeys()
    trips: TripsKeys | None = None
    forecast: ForecastKeys = ForecastKeys()
    service: ServiceKeys = ServiceKeys()
    costs: CostsKeys = CostsKeys()
    charging: ChargingKeys = ChargingKeys()
    packs: Annotated[list[PackKeys], Field(max_length=100)] = []
    requests: RequestsKeys | None = None
    outages: list[OutageKeys] = []

    @model_validator(mode="before")
    @classmethod
    def _taxis_optional(cls, keys: Any) -> Any:
        return {"evs": 0} | keys if isinstance(keys, dict) and "requests" in keys else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({station.lat is None for station in self.stations}) > 1:
            raise ValueError("stations: place them all in km, or all by lat and lon")
        if self.day is None:
            given = {key for key in self.model_fields_set if getattr(self, key) is not None}
            for key in sorted(_OF_A_DAY & given):
                raise ValueError(f"[{key}] has no effect on a single interval; add a [day] table")
        else:
            for key, least in (("hours", 1), ("warmup_hours", 0)):
                count = getattr(self.day, key) * 60 / self.interval_min
                if abs(count - round(count)) > 1e-6 or not least <= round(count) <= MOST_INTERVALS:
                    raise ValueError(
                        f"day.{key} must hold a whole number of intervals, from {least} to "
                        f"{MOST_INTERVALS:,}, but {getattr(self.day, key):g} h hold {count:g}"
                    )
        return self

    @model_validator(mode="after")
    def _batteries_fit(self) -> Self:
        if self.charging.full_soc <= self.fleet.swap_below_soc:
            raise ValueError("charging.full_soc must be above fleet.swap_below_soc")
        if len({pack.name for pack in self.packs}) < len(self.packs):
            raise ValueError("packs: each needs a name of its own")
        if self.packs and abs((total := sum(pack.share for pack in self.packs)) - 1) > 0.0101:
            raise ValueError(f"packs: the shares add up to {total:g}, and not to 1")
        return self

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if not (self.day and self.hindsight):
            return self
        obstacles = {
            "a taxi's requests depend on the policy; set evs = 0": self.evs != 0,
            "there are no private cars; add a [requests] table": self.requests is None,
            "after a warm-up the first state depends on the policy": self.day.warmup_hours > 0,
            "it does not model feeding back": any(s.max_export_mw for s in self.stations),
            "it does not model a station's outage": any(o.generator is None for o in self.outages),
            'it does not model charging.starts = "return"': self.starts_on_return,
            "it does not model charging.curve": self.charging.curve is not None,
            "it does not model charging.full_soc": self.charging.full_soc < 1,
            "it does not model a station's solar": any(s.solar_mw for s in self.stations),
            "it does not model packs": bool(self.packs),
        }
        for reason in filter(obstacles.get, obstacles):
            raise ValueError(f"day.hindsight: there is no bound, as {reason}")
        return self

    @property
    def hindsight(self) -> bool:
        """Whether the bound with hindsight is asked for."""
        return bool(self.day and self.day.hindsight)

    @property
    def slots_per_interval(self) -> int:
        """That bound follows queues in slots of at most 1.5 minutes."""
        return ceil(self.interval_min / 1.5)

    @property
    def decides_on_request(self) -> bool:
        """Whether a policy answers each EV as it asks, and not only at the control instants."""
        return bool(self.day and self.day.decide == "request")

    @property
    def options(self) -> Options:
        """The part that the built-in policies read."""
        return Options(**{field.name: getattr(self, field.name) for field in fields(Options)})

    @property
    def starts_on_return(self) -> bool:
        """Whether a battery may charge as soon as its swap ends, and not from the next instant."""
        return self.charging.starts == "return"

    @property
    def battery_kinds(self) -> list[BatteryKind]:
        """Those of `packs`, or else the fleet's one."""
        keys, total = self.charging, sum(pack.share for pack in self.packs)

        def curve(kwh: float, own: Curve | None = None) -> ChargingCurve:
            rate_kw, points = 1e3 * self.charge_rate_mw, tuple(own or keys.curve or ())
            return ChargingCurve(
                kwh, rate_kw, keys.efficiency, keys.taper_above_soc, keys.full_soc, points
            )

        return [
            BatteryKind(pack.name, curve(pack.kwh * pack.health, pack.curve), pack.share / total)
            for pack in self.packs
        ] or [BatteryKind("standard", curve(self.fleet.battery_kwh), 1.0)]

    @property
    def charging_curve(self) -> ChargingCurve:
        """The usual battery, for forecasts: the commonest kind, with the mean capacity."""
        kinds = self.battery_kinds
        mean_kwh = sum(kind.share * kind.curve.battery_kwh for kind in kinds)
        return replace(max(kinds, key=lambda kind: kind.share).curve, battery_kwh=mean_kwh)

    def usual_lacking_kwh(self, soc: float) -> float:
        """What would fill the usual battery from this state of charge."""
        return self.charging_curve.battery_kwh * max(self.charging.full_soc - soc, 0.0)

    @property
    def intervals(self) -> int:
        """How many are simulated, those of the warm-up included."""
        return round(self.day.simulated_min / self.interval_min) if self.day else 1

    @property
    def first_hour(self) -> float:
        """The hour at which the simulation begins, with its warm-up."""
        return self.day.first_hour if self.day else 0.0

    @property
    def warmup_intervals(self) -> int:
        """How many come before the start."""
        return round(60 * self.day.warmup_hours / self.interval_min) if self.day else 0
