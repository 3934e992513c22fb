"""An animation of a day, with the policies side by side."""

from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from experiments.figures.fonts import with_fonts
from experiments.figures.maps import draw_city
from experiments.figures.style import figure_style, literal, policy_looks, station_look
from experiments.figures.voltage_profile import branches, draw_limit, voltages
from experiments.labels import moment
from experiments.stored.results import StoredResults
from feeders.errors import InputError

MOST_FRAMES = 288
FRAME_MS = 140
DPI = 100
COLOURS = 48
ALARM = "#D55E00"


class _Column:
    """One policy's three panels. All that changes is drawn over a background made once."""

    def __init__(self, results: StoredResults, policy: str, colour: str, axes: list[Axes]) -> None:
        city, shelves, feeder = axes
        self.buses, self.v_pu = results.buses, voltages(results, policy)
        self.places = dict(
            list(results.positions[results.positions["policy"] == policy].groupby("minute"))
        )
        own = results.stations[results.stations["policy"] == policy]
        self.stock, self.queue = (
            own.pivot(index="interval", columns="station", values=k).to_numpy()
            for k in ("stock", "queue")
        )

        draw_city(city, results)
        city.update_datalim(results.positions[["x_km", "y_km"]].to_numpy(dtype=float))
        city.margins(0.02)
        city.autoscale_view()
        city.set(title=literal(policy, 30), xticks=[], yticks=[])
        city.spines[:].set_visible(False)
        (self.working,) = city.plot([], [], ".", color="#b0b0b0", markersize=3, label="working")
        (self.asking,) = city.plot(
            [], [], "o", color="black", markersize=3.5, label="out for a swap"
        )

        at, sites = np.arange(len(results.sites)), results.sites
        self.bars = shelves.bar(
            at - 0.2, 0, 0.4, color=[station_look(j)["color"] for j in range(len(at))]
        )
        self.lines = shelves.bar(at + 0.2, 0, 0.4, color="black")
        shelves.set_xticks(
            at, [literal(name, 40 // len(at) + 2) for name in sites["name"]], fontsize=6.5
        )
        top = max(sites["batteries"].max(), results.stations["queue"].max(), 1)
        shelves.set(ylim=(0, top), title="Charged batteries, and queue (black)")

        self.profile = LineCollection([], colors=colour, linewidths=1.2)
        feeder.add_collection(self.profile)
        (self.low,) = feeder.plot([], [], "o", color=ALARM, markersize=4.5)
        draw_limit(feeder, self.buses)
        span = [
            *results.intervals["min_voltage_pu"],
            *results.intervals["max_voltage_pu"],
            self.buses["v_min_pu"].min(),
        ]
        reach = max(self.buses["impedance_pu"].max(), 1e-9)
        feeder.set(xlim=(0, 1.03 * reach), ylim=(np.nanmin(span) - 0.01, np.nanmax(span) + 0.01))
        feeder.set(
            xlabel="Along the feeder",
            ylabel="",
            xticks=[],
            title="Bus voltages (p.u.) and their limit",
        )
        self.moving = [self.working, self.asking, *self.bars, *self.lines, self.profile, self.low]

    def show(self, minute: float, interval: int) -> None:
        if (taxis := self.places.get(minute)) is not None:
            for dots, chosen in (
                (self.working, ~taxis["needs_swap"]),
                (self.asking, taxis["needs_swap"]),
            ):
                dots.set_data(taxis["x_km"][chosen], taxis["y_km"][chosen])
        for bars, heights in ((self.bars, self.stock), (self.lines, self.queue)):
            for bar, height in zip(bars, heights[interval], strict=True):
                bar.set_height(height)
        v_pu = self.v_pu[interval]
        self.profile.set_segments(branches(self.buses, v_pu))
        below = v_pu < self.buses["v_min_pu"] - 1e-6
        self.low.set_data(self.buses["impedance_pu"][below], v_pu[below])


def write_replay(
    results: StoredResults, path: Path, hours: tuple[float, float] | None = None
) -> None:
    """A GIF of the whole run, or of these hours on its clock."""
    if "positions" not in results.manifest["tables"]:
        raise InputError(f"{results.folder}: only the run of a day can be replayed")
    step_min, first_hour = (
        results.manifest["scenario"]["interval_min"],
        results.intervals["hour"].min(),
    )
    intervals = results.intervals["interval"].max() + 1
    minutes = (
        np.unique(results.positions["minute"])
        if len(results.positions)
        else step_min * np.arange(intervals)
    )
    start, end = hours or (-np.inf, np.inf)
    minutes = minutes[
        (minutes < intervals * step_min)
        & (start <= first_hour + minutes / 60)
        & (first_hour + minutes / 60 < end)
    ]
    if not len(minutes):
        raise InputError(
            f"{results.folder}: the run has nothing between hours {start:g} and {end:g}"
        )

    with figure_style():
        looks = policy_looks(list(results.manifest["policies"]))
        figure = Figure((0.4 + 3.2 * len(looks), 6.2), DPI, layout="constrained")
        grid = figure.subplots(3, len(looks), squeeze=False, height_ratios=[4, 1, 1.4])
        columns = [
            _Column(results, p, look["color"], list(grid[:, i]))
            for i, (p, look) in enumerate(looks.items())
        ]
        figure.legend(
            handles=[columns[0].working, columns[0].asking], loc="outside lower center", ncols=2
        )
        title = figure.suptitle(moment(results, first_hour), fontsize=11)
    with figure_style(), with_fonts(figure):
        moving = [title, *(artist for column in columns for artist in column.moving)]
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # lays the figure out around the title
        figure.set_layout_engine("none")
        for artist in moving:
            artist.set_animated(True)
        canvas.draw()
        background, frames = canvas.copy_from_bbox(figure.bbox), list[Image.Image]()
        for minute in minutes[:: ceil(len(minutes) / MOST_FRAMES)]:
            title.set_text(moment(results, first_hour + minute / 60))
            for column in columns:
                column.show(minute, int(minute / step_min + 1e-6))
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            frames.append(
                frame.quantize(
                    palette=frames[0] if frames else _palette(frame), dither=Image.Dither.NONE
                )
            )
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=FRAME_MS, loop=0)


def _palette(frame: Image.Image) -> Image.Image:
    """The first frame's colours, and the alarm's, which may come later."""
    sample = frame.copy()
    sample.paste(ALARM, (0, 0, 40, 40))
    return sample.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
