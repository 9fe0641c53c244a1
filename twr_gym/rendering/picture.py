"""A scene as a picture: the cell with its active links, the pairing, and the powers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from twr_gym.channels import relay_positions
from twr_gym.labels import Label
from twr_gym.physics import to_db
from twr_gym.rendering.scene import Scene
from twr_gym.tasks import Gauge

_FIGURE: dict[str, Any] = {"figsize": (9.6, 4.48), "dpi": 100}  # Video codecs want multiples of 16.


def as_figure(scene: Scene) -> Figure:
    figure = Figure(**_FIGURE)
    _draw(figure, scene)
    return figure


def as_pixels(scene: Scene) -> NDArray[np.uint8]:
    canvas = FigureCanvasAgg(as_figure(scene))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


class Window:
    """One pyplot window, redrawn for each scene."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure(**_FIGURE)

    def show(self, scene: Scene, seconds: float) -> None:
        self._figure.clear()
        _draw(self._figure, scene)
        canvas = self._figure.canvas
        canvas.draw_idle()
        if canvas.required_interactive_framework:  # None on a machine without a screen.
            self._figure.show()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)


def _draw(figure: Figure, scene: Scene) -> None:
    frame: dict[str, Any] = {"bottom": 0.11, "top": 0.85, "hspace": 0.45}
    right = 0.77 if scene.gauges else 0.98
    grid = figure.add_gridspec(2, 2, width_ratios=(1, 1.3), left=0.06, right=right, **frame)
    if scene.gauges:
        side = figure.add_gridspec(len(scene.gauges), 1, left=0.83, right=0.98, **frame)
        for place, gauge in enumerate(scene.gauges):
            _draw_gauge(figure.add_subplot(side[place]), gauge)
    figure.suptitle(scene.title)
    _draw_cell(figure.add_subplot(grid[:, 0]), scene)
    pairing, power = figure.add_subplot(grid[0, 1]), figure.add_subplot(grid[1, 1])
    _draw_pairs(pairing, power, scene)
    for axes in (pairing, power):
        axes.set_xlim(-0.7, scene.problem.shape[2] - 0.3)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if scene.given_labels:
            names = scene.labels.subcarriers
            ticks = [int(tick) for tick in axes.get_xticks() if 0 <= tick < len(names)]
            axes.set_xticks(ticks, [str(names[tick]) for tick in ticks], parse_math=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)


def _draw_cell(axes: Axes, scene: Scene) -> None:
    scenario, counts = scene.scenario, scene.pairs_per_link
    relays = relay_positions(scenario) / 1000
    outer = scenario.user_max_radius_m / 1000
    if scene.user_positions is None:
        angles = 2 * np.pi * (np.arange(scenario.users) + 0.4) / scenario.users
        users = 0.85 * outer * np.column_stack([np.cos(angles), np.sin(angles)])
        axes.set_title("Active links (positions are schematic)", fontsize=10)
    else:
        users = scene.user_positions / 1000
        axes.set_title("Active links (width: pairs), km", fontsize=10)

    for radius in (scenario.user_min_radius_m / 1000, outer):
        axes.add_patch(Circle((0, 0), radius, fill=False, color="0.85"))
    links = [(users[u], k, counts[u, k]) for u, k in np.argwhere(counts)]
    links += [(np.zeros(2), k, total) for k, total in enumerate(counts.sum(axis=0)) if total]
    for end, k, pairs in links:
        width = 0.8 + 7 * pairs / scenario.subcarriers
        axes.plot(*np.transpose([end, relays[k]]), color=f"C{k}", linewidth=width, alpha=0.7)

    nodes = [("BS", np.zeros(2), "^", "black")]
    nodes += [
        (_name("R", scene.labels.relays[k]), place, "s", f"C{k}") for k, place in enumerate(relays)
    ]
    nodes += [
        (_name("U", scene.labels.users[u]), place, "o", "0.35") for u, place in enumerate(users)
    ]
    for label, (x, y), marker, colour in nodes:
        axes.plot(x, y, marker, color=colour, markersize=8)
        axes.annotate(
            label, (x, y), xytext=(6, 6), textcoords="offset points", fontsize=9, parse_math=False
        )
    reach = 1.08 * max(outer, scenario.relay_radius_m / 1000, 1e-3)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def _name(letter: str, label: Label) -> str:
    return label if isinstance(label, str) else f"{letter}{label}"


def _draw_pairs(pairing: Axes, power: Axes, scene: Scene) -> None:
    pairing.set_title("Pairing (colour: relay)", fontsize=10)
    pairing.set(ylim=(0, 1), yticks=(0, 1), yticklabels=("BC", "MAC"))
    power.set_title("Relay power, dB" if scene.in_db else "Relay power", fontsize=10)
    power.set_xlabel("BC subcarrier")
    if scene.allocation is None:
        return
    mac = scene.used
    bc = scene.allocation.pairing[mac]
    colours = [f"C{k}" for k in scene.allocation.relay[mac]]
    segments = [[(i, 1), (j, 0)] for i, j in zip(mac, bc, strict=True)]
    pairing.add_collection(LineCollection(segments, colors=colours, linewidths=1.3))
    heights, floor = scene.allocation.power[mac], 0.0
    if scene.in_db and len(mac):
        heights = to_db(heights)
        floor = heights.min() - 3
    power.bar(bc, heights - floor, bottom=floor, color=colours)


def _draw_gauge(axes: Axes, gauge: Gauge) -> None:
    numbers = range(len(gauge.values))
    colours = [f"C{n}" if gauge.owner == "relay" else "0.35" for n in numbers]
    axes.bar(numbers, gauge.values, color=colours)
    axes.set_title(f"{gauge.title}, by {gauge.owner}", fontsize=10, parse_math=False)
    axes.set_ylim(0, max(gauge.full, *gauge.values) or 1)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
