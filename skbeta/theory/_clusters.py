"""The law of an order statistic of Gaussian random-intercept scores.

A residual is ``sqrt(rho) * Z + sqrt(1 - rho) * e``, where Z is shared by its cluster. Given
Z, the misses of a cluster are binomial. The misses of all clusters add up, and by the
paper's counting formula ``P(D <= t)`` is the chance of at most n - k of them at the
t-quantile.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import fft, special

from .._types import Floats, Ints
from .._validation import check_integer
from ._beta import BetaLaw, beta_reference, effective_law
from ._counting import Complexes, count_cdf
from ._gaussian import indicator_covariance, score_quantile
from ._law import CoverageLaw
from ._quadrature import normal_density, panels
from ._tabulated import TabulatedLaw

_EXACT_ROWS = 20_000
_EXACT_DISTINCT_ROWS = 2_000  # the sum of the distinct sizes sets the cost
_SIZE_CLASSES = 12


class GaussianClusters:
    """``counts[i]`` clusters of ``sizes[i]`` rows, with an intraclass `correlation`."""

    def __init__(self, sizes: Ints, counts: Ints, correlation: float, score: str) -> None:
        self.sizes, self.counts = sizes, counts
        self.correlation, self.score = correlation, score
        self.n = int(sizes @ counts)

    def design_effect(self, t: float) -> float:
        """Return the variance of the count below `t` over the binomial variance.

        It is ``1 + r * sum(m * (m - 1)) / n``, for clusters of m rows in which the
        indicators of two rows have the correlation r.
        """
        others = (self.sizes * (self.sizes - 1.0)) @ self.counts / self.n
        shared = indicator_covariance(t, self.correlation, self.score) / (t * (1 - t))
        return float(1 + others * max(shared, 0))

    def law(self, k: int) -> CoverageLaw:
        """Return the law of the k-th smallest score, on the coverage scale."""
        n, sizes = self.n, self.sizes
        if self.correlation == 0 or sizes.max() == 1:
            return beta_reference(n, k)
        if self.correlation == 1 and sizes.size == 1:
            return beta_reference(int(self.counts[0]), math.ceil(k / sizes[0]))
        guess = effective_law(n, k, self.design_effect(k / (n + 1)), "asymptotic")
        if n <= _EXACT_ROWS and sizes.sum() <= _EXACT_DISTINCT_ROWS:
            return TabulatedLaw(partial(self._convolved_cdf, k), guess, "exact")
        if isinstance(guess, BetaLaw) and min(guess.a, guess.b) > 5_000:
            return guess
        return TabulatedLaw(partial(self._inverted_cdf, k), guess, "asymptotic")

    def _miss_rates(self, t: float, size: float) -> tuple[Floats, Floats]:
        """Return a quadrature over the intercept: a row's chance to exceed, weights.

        The panels are narrow where that chance moves, enough to resolve a binomial
        of `size` trials.
        """
        if self.correlation == 1:
            return np.array([0.0, 1.0]), np.array([t, 1 - t])
        q = score_quantile(t, self.score)
        between, within = math.sqrt(self.correlation), math.sqrt(1 - self.correlation)
        low = -7.5 if self.score == "signed" else 0
        noise = np.union1d(np.arange(-3, 3, min(1, 4 / math.sqrt(size))), np.arange(-7, 8))
        steep = (q + within * noise) / between
        edges = np.union1d(np.arange(low, 7.6, 0.75), steep[(steep > low) & (steep < 7)])
        intercepts, weights = panels(edges, 7)
        weights = weights * normal_density(intercepts)
        rates = special.ndtr((between * intercepts - q) / within)
        if self.score == "absolute":
            rates += special.ndtr((-between * intercepts - q) / within)
        return np.minimum(rates, 1), weights / weights.sum()

    def _convolved_cdf(self, k: int, t: float) -> float:
        """Mix a binomial over the intercept, then convolve the clusters by FFT."""
        rates, weights = self._miss_rates(t, self.sizes.max())
        rates = np.clip(rates, 1e-300, 1 - 1e-16)[:, None]
        log_miss, log_hit = np.log(rates), np.log1p(-rates)
        length = fft.next_fast_len(self.n + 1, real=True)
        spectrum = np.ones(length // 2 + 1, dtype=complex)
        for size, count in zip(self.sizes, self.counts, strict=True):
            misses = np.arange(size + 1)
            log_ways = -np.log1p(size) - special.betaln(misses + 1, size - misses + 1)
            log_mass = log_ways + misses * log_miss + (size - misses) * log_hit
            masses = weights @ np.exp(np.maximum(log_mass, -200))
            spectrum *= fft.rfft(masses / masses.sum(), length) ** int(count)
        return float(fft.irfft(spectrum, length)[: self.n - k + 1].sum())

    def _size_classes(self) -> tuple[Floats, Floats]:
        """Pool similar sizes, keeping the number of clusters and the sum of squares."""
        squares = self.counts * self.sizes.astype(float) ** 2
        classes = np.arange(self.sizes.size)
        if classes.size > _SIZE_CLASSES:
            share = (np.cumsum(squares) - squares / 2) / squares.sum()
            classes = np.unique(np.floor(share * _SIZE_CLASSES), return_inverse=True)[1]
        counts = np.bincount(classes, self.counts).astype(float)
        return np.sqrt(np.bincount(classes, squares) / counts), counts

    def _inverted_cdf(self, k: int, t: float) -> float:
        """Invert the count's generating function, smoothing over its finest detail."""
        sizes, counts = self._size_classes()
        rates, weights = self._miss_rates(t, min(sizes.max(), 300))
        count_misses = 2 * k > self.n
        r, share = (self.n - k, 1 - t) if count_misses else (k - 1, t)
        rates = rates if count_misses else 1 - rates
        shift = self.n * share - (sizes @ counts) * (weights @ rates) - r

        def transform(s: Complexes) -> Complexes:
            row = np.log(1 + np.expm1(s)[:, None] * rates)
            total = s * shift
            for size, count in zip(sizes, counts, strict=True):
                total += count * np.log(np.exp(size * row) @ weights + 1e-300)
            return np.exp(total)

        std = math.sqrt(self.n * t * (1 - t) * self.design_effect(t))
        if abs(r - self.n * share) > 12 * std + 12 * sizes.max():
            chance = float(r > self.n * share)
        else:
            chance = float(count_cdf(transform, r, self.n * share, std, max_terms=56))
        return chance if count_misses else 1 - chance


def cluster_radius(n: int, k: int, size: int) -> float:
    """Return how far repeating each score `size` times moves the coverage distribution.

    Parameters
    ----------
    n, k : int
        Calibration size and rank.
    size : int
        Rows in each cluster; it must divide `n`.

    Returns
    -------
    float
        The Wasserstein distance W_1 to Beta(k, n + 1 - k): the paper's cluster radius.

    Examples
    --------
    >>> from skbeta.theory import cluster_radius
    >>> round(cluster_radius(200, 181, 10), 3)
    0.034
    """
    k = check_integer(k, "k", 1, check_integer(n, "n", 1))
    if n % check_integer(size, "size", 1):
        raise ValueError(
            f"size={size} must divide n={n}. For unequal clusters, use "
            "coverage_law(n, k, dependence=Clustered(1.0, sizes=[...]))."
        )
    effective = beta_reference(n // size, math.ceil(k / size))
    return effective.wasserstein(beta_reference(n, k))
