"""From a true value to its residual and back, for each kind of table.

A smooth series has the residual ``y - forecast``. That will not do for counts and zeros: a
forecast of 0.02 may be followed by a 1, and a certain zero would be a free hit that lets
the other rows go short. Such tables get a working distribution F for each row, and the
*quantile residual* ``ndtri(F(y))`` (Dunn and Smyth, 1996). A value with a probability of
its own has all the residuals from ``ndtri(F(y-))`` to ``ndtri(F(y))``.

F need not be right, since the residuals are calibrated afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special, stats

from .._storage._codec import stored
from .._types import Floats, Ints, Mask

#: Tail probabilities are kept this far from 0 and 1, so that residuals are finite.
_SURVIVAL_LIMITS = 1e-300, 1 - 1e-16
#: The residuals of negative values lie under this, which no such probability reaches.
_BELOW_ZERO = -9
#: Probabilities are added up to this count, and are precise enough for a tail this small.
_SMALL_COUNTS, _SUMMED_TAIL = 30, 1e-7
#: The bounds of the logarithms of the parameters of dispersion.
_LOG_DISPERSIONS = -12, 5
#: A gamma's shape is fitted to values that are kept within this factor of their means.
_LARGEST_FACTOR = 20


def _normal_scores(survival: Floats) -> Floats:
    return -special.ndtri(survival.clip(*_SURVIVAL_LIMITS))


def _survival(residuals: Floats) -> Floats:
    return np.maximum(special.ndtr(-residuals), _SURVIVAL_LIMITS[0])


@stored("row centres")
class Centres(NamedTuple):
    """What a family knows of each row; the arrays have shape (rows,)."""

    point: Floats  #: the forecast; the mean count; or the mean of a value that is not zero
    chance: Floats  #: that y is not zero; only `ZeroInflatedGamma` reads it
    doubt: Floats  #: as in `Levels`

    def take(self, rows: Ints | Mask | slice) -> "Centres":
        """Return the centres of some of the rows."""
        return Centres(*(values[rows] for values in self))


@stored("forecast errors")
class Errors(NamedTuple):
    """The residual is the true value less the forecast."""

    def residuals(self, centres: Centres, y: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest residual of each y, which are the same."""
        errors = y - centres.point
        return errors, errors

    def values(self, centres: Centres, residuals: Floats) -> Floats:
        """Return the y that has each residual."""
        return centres.point + residuals


def _most_likely(log_likelihoods: Callable[[Floats], Floats], count: int) -> list[float]:
    """Return the `count` positive parameters under which the rows are likeliest."""
    best = optimize.minimize(
        lambda logs: -np.mean(log_likelihoods(np.exp(logs))),
        np.full(count, -1.0),
        bounds=[_LOG_DISPERSIONS] * count,
        options={"eps": 1e-5, "ftol": 1e-6},
    )
    return np.exp(best.x).tolist()


@stored("negative binomial")
class NegativeBinomial(NamedTuple):
    """Counts with the mean m and the variance ``m * (1 + a + (b + c * doubt) * m)``."""

    a: float  #: for units that are bought together
    b: float  #: for demand that moves
    c: float  #: for a level that is hardly known

    @classmethod
    def fitted_to(cls, centres: Centres, y: Floats) -> Self:
        """Return the maximum likelihood estimate."""

        def log_likelihoods(parameters: Floats) -> Floats:
            n, q = cls(*parameters).shapes(centres)
            ways = special.gammaln(y + n) - special.gammaln(n) - special.gammaln(y + 1)
            return ways + n * np.log1p(-q) + y * np.log(q)

        return cls(*_most_likely(log_likelihoods, len(cls._fields)))

    def shapes(self, centres: Centres) -> tuple[Floats, Floats]:
        """Return the number of successes, and the chance of a failure."""
        excess = self.a + (self.b + self.c * centres.doubt) * centres.point
        return centres.point / excess, excess / (1 + excess)

    def residuals(self, centres: Centres, y: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest residual of each count."""
        n, q = self.shapes(centres)
        log_zero = n * np.log1p(-q)
        above, at_least = -np.expm1(log_zero), np.ones(y.size)
        rows = some = np.flatnonzero(y)
        mass = np.exp(log_zero[rows])
        for count in range(1, _SMALL_COUNTS):  # by adding up probabilities, as in `values`
            mass *= q[rows] * (n[rows] + count - 1) / count
            at_least[rows] = above[rows]
            above[rows] -= mass
            goes_on = y[rows] > count
            rows, mass = rows[goes_on], mass[goes_on]
        rows = np.flatnonzero((y >= _SMALL_COUNTS) | (above < _SUMMED_TAIL) & (y > 0))
        at_least[rows] = special.betainc(y[rows], n[rows], q[rows])
        above[rows] = special.betainc(y[rows] + 1, n[rows], q[rows])
        lowest = np.full(y.size, -np.inf)
        lowest[some] = _normal_scores(at_least[some])
        return lowest, _normal_scores(above)

    def values(self, centres: Centres, residuals: Floats) -> Floats:
        """Return the count that has each residual.

        Small counts are found by adding up probabilities, which is far quicker.
        """
        (n, q), wanted = self.shapes(centres), _survival(residuals)
        counts, rows = np.zeros(wanted.size), np.arange(wanted.size)
        above = -np.expm1(log_mass := n * np.log1p(-q))
        mass = np.exp(log_mass)
        for count in range(1, _SMALL_COUNTS):
            goes_on = (above > wanted[rows]) | ((wanted[rows] < _SUMMED_TAIL) & (count > 1))
            rows, above, mass = rows[goes_on], above[goes_on], mass[goes_on]
            if not rows.size:
                return counts
            counts[rows] = count
            mass *= q[rows] * (n[rows] + count - 1) / count
            above -= mass
        counts[rows] = stats.nbinom.isf(wanted[rows], n[rows], 1 - q[rows])
        return counts


@stored("zero-inflated gamma")
class ZeroInflatedGamma(NamedTuple):
    """Values that are zero, or else gamma with the variance ``(b + c * doubt) * m**2``."""

    b: float
    c: float

    @classmethod
    def fitted_to(cls, centres: Centres, y: Floats) -> Self:
        """Return the maximum likelihood estimate."""
        ratios = np.clip(
            y[y > 0] / centres.point[y > 0], 1 / _LARGEST_FACTOR, _LARGEST_FACTOR
        )

        def log_likelihoods(parameters: Floats) -> Floats:
            k = cls(*parameters).shape(centres)[y > 0]
            return k * (np.log(k * ratios) - ratios) - special.gammaln(k)

        return cls(*_most_likely(log_likelihoods, len(cls._fields)))

    def shape(self, centres: Centres) -> Floats:
        """Return the shape of each row's gamma distribution."""
        return 1 / (self.b + self.c * centres.doubt)

    def residuals(self, centres: Centres, y: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest residual of each y; only a zero has several."""
        k = self.shape(centres)
        highest = _normal_scores(
            centres.chance * special.gammaincc(k, k * y / centres.point)
        )
        return np.where(y > 0, highest, -np.inf), highest

    def values(self, centres: Centres, residuals: Floats) -> Floats:
        """Return the y that has each residual."""
        k, above = self.shape(centres), np.minimum(_survival(residuals) / centres.chance, 1)
        return special.gammainccinv(k, above) * centres.point / k


Family = Errors | NegativeBinomial | ZeroInflatedGamma


def residuals_of(family: Family, centres: Centres, y: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest residual of each y, of shape (rows,).

    Sales may have a few returns. Such negative values lie below all that F can give.
    """
    if isinstance(family, Errors) or y.min(initial=0) >= 0:
        return family.residuals(centres, y)
    lowest, highest = family.residuals(centres, np.maximum(y, 0))
    lowest[y < 0] = highest[y < 0] = (_BELOW_ZERO + y / centres.point)[y < 0]
    return lowest, highest


def values_of(family: Family, centres: Centres, residuals: Floats) -> Floats:
    """Return the y that has each residual, of shape (rows,)."""
    values = family.values(centres, residuals)
    if isinstance(family, Errors):
        return values
    return values + np.minimum(residuals - _BELOW_ZERO, 0) * centres.point


def mean_sizes(lowest: Floats, highest: Floats) -> Floats:
    """Return the mean of |Z| for a standard normal Z between these limits, each (rows,).

    So a tie counts in fractions, as for Czado, Gneiting and Held (2009), with no noise.
    """
    if lowest is highest:
        return np.abs(highest)
    # By symmetry, the end that lies further from 0 is put below it.
    far, near = np.minimum(lowest, -highest), np.minimum(highest, -lowest)
    at_near, at_far = np.exp(-(near**2) / 2), np.exp(-(far**2) / 2)
    moment = (np.where(near > 0, 2 - at_near, at_near) - at_far) / np.sqrt(2 * np.pi)
    mass = special.ndtr(near) - special.ndtr(far)
    return np.divide(moment, mass, out=np.abs(near), where=near - far > 1e-6)
