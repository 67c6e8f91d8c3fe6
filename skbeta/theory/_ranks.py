"""Conformal ranks in exact arithmetic, and searches over ranks and sizes."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._validation import check_integer, check_probability

# (rounding error to forgive, decimal digits, largest denominator)
_DOUBLE = (1e-15, 12, 10**5)
_SINGLE = (1.2e-7, 6, 10**3)
_HALF = (5e-4, 2, 10)


def exact_level(level: Any, name: str = "confidence_level") -> Fraction:
    """Return the short decimal or simple fraction that a float level stands for."""
    value = check_probability(level, name)
    if isinstance(level, Fraction):
        return level
    return _meant(value, level.itemsize if isinstance(level, np.floating) else None)


@lru_cache(maxsize=256)
def _meant(value: float, itemsize: int | None) -> Fraction:
    """Return what `value` stands for, if it came as a NumPy float of so many bytes."""
    if itemsize == 2:
        precisions = [_HALF]
    elif itemsize == 4:
        precisions = [_SINGLE]
    elif float(np.float32(value)) == value:  # may be a float32 widened on its way here
        precisions = [_DOUBLE, _SINGLE]
    else:
        precisions = [_DOUBLE]
    binary = Fraction(value)
    for error, digits, denominator in precisions:
        for meant in (round(binary, digits), binary.limit_denominator(denominator)):
            if abs(meant - binary) <= error and 0 < meant < 1:
                return meant
    return binary


def conformal_rank(n: int, confidence_level: float) -> int:
    """Return the split conformal rank ``ceil((n + 1) * confidence_level)``, exactly.

    The level is read as an exact decimal or simple fraction, such as 55/100 for 0.55, so
    floating-point error never changes the rank.

    Parameters
    ----------
    n : int
        Number of calibration scores.
    confidence_level : float
        Level in (0, 1).

    Returns
    -------
    int
        The rank. ``n + 1`` means that the threshold must be infinite.

    Examples
    --------
    >>> from skbeta import conformal_rank
    >>> conformal_rank(99, 0.55)
    55
    """
    n, level = check_integer(n, "n", 1), exact_level(confidence_level)
    return -(-(n + 1) * level.numerator // level.denominator)


def first_true(
    holds: Callable[[int], bool], low: int, high: int, guess: int | None = None
) -> int:
    """Return the first integer in [low, high] where `holds`, or ``high + 1``.

    `holds` must stay true once it is true. The search gallops away from `guess`
    and then bisects, so it costs about ``2 log2(|answer - guess|)`` calls.
    """
    fails, passes = low - 1, high + 1
    probe, step = min(max(low if guess is None else guess, low), high), 1
    while fails < probe < passes:
        if holds(probe):
            passes, probe = probe, probe - step
        else:
            fails, probe = probe, probe + step
        step *= 2
    while passes - fails > 1:
        probe = (fails + passes) // 2
        fails, passes = (fails, probe) if holds(probe) else (probe, passes)
    return passes


def stable_size(
    passes: Callable[[int, int], bool], level: Fraction, period: int, limit: int
) -> int | None:
    """Return the n from which on ``passes(n, textbook rank)`` holds, if any does.

    While the number of scores left above the threshold stays the same, another
    row only lowers the risk. So the risk is a sawtooth in n, highest where a tooth begins,
    and only peaks need checking. Peaks are themselves uneven, with a period set by
    the level and by `period`, the size of a cluster.
    """

    def start(tooth: int) -> int:
        return max(math.ceil(tooth / (1 - level)) - 1, 1)

    def size_passes(n: int) -> bool:
        return passes(n, math.ceil((n + 1) * level))

    last = math.floor((limit + 1) * (1 - level))
    if not size_passes(start(last)):
        return None
    tooth = first_true(lambda t: size_passes(start(t)), 1, last)
    window = min((1 - level).numerator * period, 400) + 1
    ahead = tooth + 1
    while ahead <= min(tooth + window, last):
        if not size_passes(start(ahead)):
            tooth = ahead + 1
        ahead += 1
    if tooth == 1:
        return start(1)
    return first_true(size_passes, start(tooth - 1) + 1, start(tooth) - 1)
