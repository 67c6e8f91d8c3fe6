"""Checks of scalar parameters, with errors that name the parameter and its range."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import cast

import numpy as np


def check_number(
    value: object, name: str, low: float, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return `value` as a finite float; `ends` says which ends of the range are in."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a single number, got {value!r}.")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below and math.isfinite(number)):
        span = f"{ends[0]}{low:g}, {high:g}{ends[1] if high < math.inf else ')'}"
        hint = ""
        if high == 1 and 2 <= number < 100:
            hint = f" For {number:g}%, pass {number / 100:g}."
        raise ValueError(f"{name} must be in {span}, got {number:g}.{hint}")
    return number


def check_probability(value: object, name: str) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    return check_number(value, name, 0, 1, "()")


def check_integer(value: object, name: str, low: int, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be {span}, got {value}.")
    return int(value)


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")
    return value


def read_quantiles(quantiles: object) -> list[float]:
    """Return one chance or several as a list, in the order given."""
    listed = np.atleast_1d(np.asarray(quantiles, dtype=object))
    return [check_probability(each, "quantiles") for each in listed]


def read_levels(given: float | Sequence[float] | None) -> tuple[list[float | None], bool]:
    """Return the levels, None for the calibrated one, and whether they came as a list."""
    if isinstance(given, str) or not np.iterable(given):
        return [cast(float | None, given)], False
    if not (levels := list(cast(Sequence[float | None], given))):
        raise ValueError("confidence_level is empty. Pass at least one level.")
    return levels, True
