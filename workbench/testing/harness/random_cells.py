"""Draws the cells of an input, and keeps them within what the input's kind allows."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.random import Generator as Rng

from popspec.dsl.plan.literals import date_number, day_of
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.kernels.arrays import NO_LABEL, UNKNOWN, Array, Floats, as_flags, missing_value

Style = Literal["small", "ordinary", "sparse", "ties", "fractions", "thresholds", "extremes", "mixed"]
STYLES: tuple[Style, ...] = get_args(Style)
TINY, HUGE = 1e-6, 1e9
AMOUNTS = ("count", "change", "rate", "number")
"""The kinds of input that can be scaled."""
RANGES = {
    "count": (0.0, HUGE),
    **dict.fromkeys(("number", "change", "rate"), (-HUGE, HUGE)),
    "share": (0.0, 1.0),
    "date": (1900.0, 2100.0),
    "flag": (0, 2),
}


def draw(spec: InputSpec, shape: tuple[int, ...], style: Style, constants: Sequence[float], rng: Rng) -> Array:
    """Return random cells for an input. `constants` holds the numbers that the spec mentions, or a text's choices."""
    if style == "mixed":
        style = STYLES[rng.integers(len(STYLES) - 1)]
    if spec.kind == "flag":
        values: Array = as_flags(np.asarray(rng.random(shape) < _random_share(rng)))
    elif spec.kind == "text":
        values = np.asarray(rng.choice(np.array(constants, np.intp), shape))
    elif spec.kind == "date":
        values = _dates(shape, style, constants, rng)
    else:
        values = _amounts(spec, shape, style, constants, rng)
    if not spec.required and rng.random() < 0.6:
        omitted = missing_value(values.dtype) if spec.default is None else default_of(spec)
        values = np.where(rng.random(shape) < _random_share(rng), omitted, values)
    return nearest_valid(spec, values)


def default_of(spec: InputSpec) -> Array:
    """Return what a blank cell is read as, or 0 where a cell may not be blank."""
    if spec.kind == "flag":
        return np.asarray(UNKNOWN) if spec.optional else as_flags(np.asarray(bool(spec.default)))
    if spec.kind == "text":
        return np.asarray(NO_LABEL)
    return np.asarray(np.nan if spec.optional else float(spec.default or 0))


def plain_value(spec: InputSpec) -> Array:
    """Return the cell that draws the least attention: a blank one if it may be, and else an ordinary figure."""
    if spec.required and spec.kind not in ("flag", "text"):
        return np.asarray({"share": 0.5, "date": 2020.0}.get(spec.kind, 1.0))
    return default_of(spec)


def unit_of(spec: InputSpec) -> float:
    """Return the step between round figures of an input."""
    return {"share": 0.01, "date": 0.25}.get(spec.kind, 1.0)


def _random_share(rng: Rng) -> float:
    """Return the share of cells to be picked. It is often all or none."""
    return (0.0, 0.2, 0.5, 0.5, 0.8, 1.0)[rng.integers(6)]


def _amounts(spec: InputSpec, shape: tuple[int, ...], style: Style, constants: Sequence[float], rng: Rng) -> Floats:
    is_share, chance = spec.kind == "share", rng.random(shape)
    match style:
        case "small":
            values = rng.integers(0, 5, shape) / (4 if is_share else 1)
        case "ordinary":
            values = np.round(0.02 + 0.9 * chance, 2) if is_share else np.round(10 ** (rng.uniform(1, 4) + chance))
        case "sparse":
            values = rng.integers(1, 101, shape) / (100 if is_share else 1) * (chance < rng.choice((0.2, 0.5, 0.8)))
        case "ties":
            values = np.full(shape, rng.choice((0.5, 0.5, 0.25, 1) if is_share else (1.0, 1, 3, 100)))
        case "fractions":
            values = chance * (1 if is_share else 10.0 ** rng.integers(0, 4))
        case "thresholds":
            near = [constant for constant in (0.0, 1.0, *constants) if 0 <= constant <= RANGES[spec.kind][1]]
            values = rng.choice(near, shape) + rng.choice((0, 0, 0, -1, 1), shape) * (0.01 if is_share else 1)
        case _:
            values = 10 ** rng.uniform(-9, 1 if is_share else 12, shape) * (chance > 0.1)
    if spec.kind in ("number", "change", "rate"):
        values = np.where(rng.random(shape) < _random_share(rng) / 2, -values, values)
    return np.asarray(values, np.float64)


def _dates(shape: tuple[int, ...], style: Style, constants: Sequence[float], rng: Rng) -> Floats:
    years = [constant for constant in constants if RANGES["date"][0] < constant < RANGES["date"][1]] or [2010.25]
    months = rng.integers(-24, 120, shape) * (rng.random(shape) < (0.3 if style in ("ties", "thresholds") else 0.9))
    return np.asarray(rng.choice(years) + months / 12)


def nearest_valid(spec: InputSpec, values: Array) -> Array:
    """Return the nearest cells that the input may hold: in its range, 0 or at least `TINY` in size, on a real day."""
    if spec.kind in ("flag", "text"):
        return np.asarray(values, np.int8 if spec.kind == "flag" else np.intp)
    values = np.clip(values, *RANGES[spec.kind])
    if spec.kind == "date":
        days = [cell if np.isnan(cell) else date_number(*day_of(cell).timetuple()[:3]) for cell in np.ravel(values)]
        return np.reshape(days, np.shape(values))
    return np.asarray(np.where(np.abs(values) < TINY, np.sign(values) * TINY, values) + 0.0)
