"""Which axis of two arrays is which, and whether another reading is more plausible."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from twr_gym.labels import counted
from twr_gym.loading.faults import FileProblem, option
from twr_gym.numerics import MAX_SIZES, Floats

AXES = ("instance", "user", "relay", "subcarrier")
PARTS = "re-im"
_ALL = (AXES[0], "slot", *AXES[1:], PARTS)

Order = tuple[str, ...]
Shape = tuple[int, ...]

_ONE, _FIRST, _LAST = AXES[1:], AXES, (*AXES[1:], AXES[0])
_DOCUMENTED = (_ONE, _FIRST, _LAST)
# Sionna's order first.
_WITH_SLOTS = (
    ("instance", "relay", "user", "slot", "subcarrier"),
    ("instance", "slot", *_ONE),
    (*_ONE, "slot", "instance"),
)
_SIONNA = ["instance", "", "", "", "", "slot", ""]  # So that its time steps never pass for relays.
_IN_CELLS = ("user", "instance", "relay", "subcarrier")


class Shapes(NamedTuple):
    """What is known of the base station's array and the users'.

    Attributes:
        from_matlab: Then trailing axes of length 1 may be missing.
        user_first: Whether the users' array was stacked from a cell for each.
        relays: Their number, if the cells show it.
        may_be_parts: Whether the values could be real and imaginary parts.
        axis_names: Those of the users' array, if the file has any.
    """

    names: tuple[str, str]
    bs: Shape
    ms: Shape
    from_matlab: bool
    user_first: bool
    relays: int | None
    may_be_parts: bool
    axis_names: list[str]

    @property
    def roles(self) -> list[str]:
        """What the names say of each axis that is longer than 1. A time alone is the instances."""
        named = zip(self.axis_names, self.ms, strict=False)
        roles = [name if name in _ALL else "" for name, length in named if length > 1]
        is_alone = "instance" not in roles and len(roles) - (PARTS in roles) <= len(AXES)
        return ["instance" if role == "slot" and is_alone else role for role in roles]

    def admit(self, layout: "Layout") -> bool:
        alone = {} if "instance" in layout.meaning else {"slot": "instance"}
        pairs = zip(self.roles, layout.meaning, strict=False)
        return all(role in ("", alone.get(axis, axis)) for role, axis in pairs)

    def __str__(self) -> str:
        return f"{self.names[0]!r} has shape {self.bs} and {self.names[1]!r} {self.ms}"


class Layout(NamedTuple):
    """The users' array's axes and their lengths. The base station's lacks the user axis."""

    order: Order
    lengths: Shape

    @property
    def sizes(self) -> Shape:
        """(instances, M, K, N)."""
        instances, slots, *network, _ = self._all_lengths
        return instances * slots, *network

    @property
    def slots(self) -> int:
        return self._all_lengths[1]

    @property
    def _all_lengths(self) -> list[int]:
        return [dict(zip(self.order, self.lengths, strict=True)).get(axis, 1) for axis in _ALL]

    @property
    def meaning(self) -> Order:
        """Two layouts that agree in this give the same problems."""
        return tuple(a for a, length in zip(self.order, self.lengths, strict=True) if length > 1)

    @property
    def is_possible(self) -> bool:
        return all(n <= most for n, most in zip(self.sizes[1:], MAX_SIZES.values(), strict=True))

    @property
    def is_plausible(self) -> bool:
        *_, relays, subcarriers = self.sizes
        return self.is_possible and subcarriers >= max(2, relays)

    def arranged(self, bs: Floats, ms: Floats) -> Floats:
        """(instances, 1 + M, K, N), with the base station first. The powers of re and im add up."""
        order = [*self.order, *(axis for axis in _ALL if axis not in self.order)]
        lengths = [-1 if a == "user" else self._all_lengths[_ALL.index(a)] for a in order]
        both = np.concatenate([bs.reshape(lengths), ms.reshape(lengths)], order.index("user"))
        both = both.transpose([order.index(axis) for axis in _ALL]).sum(axis=-1)
        return both.reshape(-1, *both.shape[2:])

    def __str__(self) -> str:
        return sizes_in_words(self.sizes, self.slots)


def sizes_in_words(sizes: Shape, slots: int) -> str:
    instances, *network = map(counted, sizes, AXES)
    runs = f" ({counted(sizes[0] // slots, 'run')} of {slots} time steps, as slots)" * (slots > 1)
    return ", ".join([instances + runs, *network])


def choose_layout(shapes: Shapes, axes: str | None, doubts: list[str]) -> Layout:
    """The option decides, or else the axes' names do, or else the shapes."""
    named = []
    if any(shapes.roles):
        kinds = ([a for a in _ALL if a in (*some, *shapes.roles)] for some in (_ONE, AXES))
        orders = (order for kind in kinds for order in itertools.permutations(kind))
        named = _distinct(filter(shapes.admit, _layouts(shapes, orders)))
    if axes:
        layout = _as_told(shapes, axes)
    elif len(named) == 1:
        layout = named[0]
    elif named and not any(each.order in _DOCUMENTED for each in named):
        raise FileProblem(
            f"{shapes}, whose axes' names leave a choice. Pass {_choices(named[:3])}."
        )
    else:
        layout = _by_shape(shapes, named, doubts)
    if not shapes.admit(layout):
        told, read = ",".join(shapes.axis_names), ",".join(layout.order)
        doubts.append(f"the names of its axes suggest {told}, but they are read as {read}.")
    return layout


def _as_told(shapes: Shapes, axes: str) -> Layout:
    fitting = list(_layouts(shapes, [_parse(axes)]))
    if not fitting:
        raise _no_fit(shapes, f"the axes {axes}")
    has_batch_of_one = len(shapes.ms) > 5 and shapes.ms[0] == 1
    if has_batch_of_one and fitting[0].order[0] == "instance" and fitting[0].lengths[0] > 1:
        raise FileProblem(
            f"{shapes}, which is one instance with an axis too many. Keep a single antenna at "
            "each end, and name any time steps' axis slot."
        )
    return max(fitting, key=lambda layout: layout.is_plausible)


def _by_shape(shapes: Shapes, named: list[Layout], doubts: list[str]) -> Layout:
    orders = [*_DOCUMENTED, *([_IN_CELLS] if shapes.user_first and len(shapes.bs) > 2 else [])]
    fitting = _distinct(_layouts(shapes, orders, drop=False))
    fitting = fitting or [each for each in _evident(shapes) if each.order in orders]
    others = _alternatives(shapes)
    fitting = [each for each in fitting if each.is_possible or not others]
    fitting = [each for each in fitting if shapes.admit(each) or not named]
    if not fitting:
        raise _no_fit(shapes, f"the axes {','.join(_ONE)}, with or without instances first or last")
    # In any other reading of three axes, MATLAB would have dropped a single subcarrier.
    if len(fitting) > 1 and not (fitting[0].order == _ONE and len(shapes.ms) <= 3):
        fitting.sort(key=lambda layout: not layout.is_plausible)
        raise FileProblem(f"{shapes}, which can be read in two ways. Pass {_choices(fitting)}.")

    layout = fitting[0]
    if others and (PARTS in others[0].order or not layout.is_plausible):
        parts = "the last axis may be re and im" if PARTS in others[0].order else "that is unusual"
        doubts.append(
            f"{shapes}. They are read as {layout}, but {parts}. Pass {_choices(others)}. To keep "
            f"this reading, pass {option('axes', ','.join(layout.order))}."
        )
    return layout


def _layouts(shapes: Shapes, orders: Iterable[Order], drop: bool = True) -> Iterator[Layout]:
    """Each way to lay each order over the arrays. With `drop`, axes of length 1 are surplus."""
    has_steps = len(shapes.bs) == len(shapes.ms) == len(_SIONNA) and shapes.ms[-2] > 1
    known = shapes._replace(axis_names=_SIONNA if has_steps else [])
    for order in orders:
        for ms in _lengths(shapes.ms, len(order), shapes.from_matlab, drop):
            bs = tuple(length for axis, length in zip(order, ms, strict=True) if axis != "user")
            fits = bs in _lengths(shapes.bs, len(bs), shapes.from_matlab, drop)
            fits = fits and shapes.relays in (None, ms[order.index("relay")])
            fits = fits and (PARTS not in order or ms[order.index(PARTS)] == 2)
            if fits and known.admit(Layout(order, ms)):
                yield Layout(order, ms)


def _lengths(shape: Shape, count: int, from_matlab: bool, drop: bool) -> list[Shape]:
    """The lengths that `count` axes can have. Earlier axes of length 1 are kept first."""
    padded = shape + (1,) * (count * from_matlab)
    choices = itertools.combinations(padded[:16], count) if drop else [padded[:count]]
    whole = (c for c in dict.fromkeys(choices) if math.prod(c) == math.prod(shape))
    return [c for c in whole if len(c) == count and (drop or from_matlab or c == shape)]


def _evident(shapes: Shapes) -> list[Layout]:
    """The layouts in any order that need the fewest axes of length 1, the usual ones first."""
    orders = [*_DOCUMENTED, *itertools.permutations(_ONE), *itertools.permutations(AXES)]
    if shapes.may_be_parts and shapes.bs[-1:] == shapes.ms[-1:] == (2,):
        orders = [(*order, PARTS) for order in orders] + orders
    for tried in (orders, _WITH_SLOTS):
        if found := _distinct(x for x in _layouts(shapes, tried) if _has_its_users(x, shapes)):
            break
    found = [layout for layout in found if layout.is_plausible] or found

    def singles(layout: Layout) -> int:
        return layout.sizes[1:].count(1)

    return [layout for layout in found if singles(layout) == min(map(singles, found))]


def _has_its_users(layout: Layout, shapes: Shapes) -> bool:
    """Where the two arrays differ in one axis alone, as Sionna's do, that is the user axis."""
    if len(shapes.bs) != len(shapes.ms) or len(shapes.ms) <= len(AXES):
        return True
    differing = [
        n for n, pair in enumerate(zip(shapes.bs, shapes.ms, strict=True)) if len({*pair}) > 1
    ]
    if len(differing) != 1 or "user" not in layout.meaning:
        return True
    return layout.meaning.index("user") == sum(n > 1 for n in shapes.ms[: differing[0]])


def _alternatives(shapes: Shapes) -> list[Layout]:
    """The plausible readings, likeliest first."""
    found = [layout for layout in _evident(shapes) if layout.is_plausible]
    found = [layout for layout in found if PARTS in layout.order] or found

    def rank(layout: Layout) -> tuple[bool, int, bool]:
        order = tuple(axis for axis in layout.order if axis != PARTS)
        return order not in _DOCUMENTED, layout.sizes[2], "instance" in order[1:-1]

    return sorted(found, key=rank)[:3]


def _distinct(layouts: Iterable[Layout]) -> list[Layout]:
    found: dict[Order, Layout] = {}
    for layout in layouts:
        found.setdefault(layout.meaning, layout)
    return list(found.values())


def _choices(layouts: list[Layout]) -> str:
    return ", or ".join(f"{option('axes', ','.join(each.order))} for {each}" for each in layouts)


def _no_fit(shapes: Shapes, tried: str) -> FileProblem:
    others = _alternatives(shapes)
    fix = f"Pass {_choices(others)}." if others else (
        "No order of axes helps: the first array needs the second's axes, in the same order, "
        "without the user axis. Transpose one, and keep a single antenna at each end."
    )  # fmt: skip
    fix += " If that axis counts antennas, keep one." * any(each.slots > 1 for each in others)
    return FileProblem(f"{shapes}, which do not fit {tried}. {fix}")


def _parse(axes: str) -> Order:
    order = tuple(axis.strip().lower().removesuffix("s") for axis in str(axes).split(","))
    if len(set(order)) < len(order) or not set(_ONE) <= set(order) <= set(_ALL):
        raise FileProblem(
            f"{option('axes')} must list user, relay, subcarrier and perhaps instance, slot and "
            f"{PARTS}, once each, with commas between; got {axes!r}."
        )
    return order
