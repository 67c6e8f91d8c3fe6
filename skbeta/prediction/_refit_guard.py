"""Noticing that a model was trained again after it was calibrated.

The model belongs to its owner and may be huge, so it is not copied. The check is a
heuristic in two stages:

1. Before each call, a `_Snapshot` of some of the model's attributes and weights is compared
   with the model. That costs far less than a prediction.
2. Only if they differ, the model predicts a few rows again, the `_Probe`. It counts as
   refitted if those predictions have moved by more than rounding and its own noise.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._data._frames import take_rows, writable_copy
from .._data._rows import Prediction, take_params
from .._data._splitting import evenly_spaced_rows
from .._storage._codec import stored
from .._types import Features, Floats, Params
from ..scores._residuals import AbsoluteScore, FittedModel, predict_points

#: Training touches nearly every part of a model, so a few parts stand for all. The search
#: visits so many objects, watches so many of them, and reads so many numbers of an array.
_OBJECTS_SEARCHED, _PARTS_WATCHED, _NUMBERS_WATCHED = 2000, 24, 16
_PROBE_ROWS = 8
#: A new model is compared with the old one on about this many rows.
_LATEST_ROWS = 200
#: A prediction moves with the batch that it is computed in: by a share of its size, which
#: depends on its precision, and by a share of the spread of the predictions.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING, _SHARE_OF_SPREAD = 2e-6, 1e-12, 1e-4
#: Boosters keep their trees outside Python. These methods count them.
_TREE_COUNTERS = ("current_iteration", "num_boosted_rounds")
#: A model that predicts at random must move by this many times its own noise.
_NOISE_MULTIPLE = 10


def _is_weights(part: object) -> bool:
    """Say whether this is an array of floats or a Torch tensor."""
    if isinstance(part, np.ndarray):
        return part.dtype.kind == "f"
    return hasattr(type(part), "detach") and hasattr(type(part), "shape")


def _parts_of(models: list[object]) -> Iterator[object]:
    """Yield the objects and the weights inside the models, from the top down."""
    waiting = deque(models)
    seen: set[int] = set()
    while waiting and len(seen) < _OBJECTS_SEARCHED:
        part = waiting.popleft()
        if id(part) in seen or isinstance(
            part, type | ModuleType | FunctionType | MethodType
        ):
            continue
        seen.add(id(part))
        if isinstance(part, dict):
            waiting.extend(islice(part.values(), _OBJECTS_SEARCHED))
        elif isinstance(part, list | tuple):
            waiting.extend([*part[:4], *part[-1:]])  # of a forest, a few trees
        elif _is_weights(part):
            yield part
        elif type(getattr(part, "__dict__", None)) is dict:
            yield part
            waiting.append(vars(part))


def _sample_of_weights(weights: Any) -> bytes | list[float]:
    if isinstance(weights, np.ndarray):
        return weights.flat[:_NUMBERS_WATCHED].tobytes()
    return weights.detach().reshape(-1)[-_NUMBERS_WATCHED:].tolist()


class _Snapshot:
    """The attributes of some parts of the models, and a few of their weights.

    `live` holds the parts' own attribute dicts, and `attributes` shallow copies of them.
    """

    def __init__(self, models: list[object]) -> None:
        parts = list(_parts_of(models))
        objects = [part for part in parts if not _is_weights(part)][:_PARTS_WATCHED]
        # scikit-learn's own models set an attribute whenever they train. Others may only
        # change their weights in place, and may set attributes when they predict.
        self.is_third_party = any(
            not type(each).__module__.startswith("sklearn.") for each in objects
        )
        weights = (
            [part for part in parts if _is_weights(part)] if self.is_third_party else []
        )
        self.weights = weights[:: len(weights) // 4 or 1]
        self.live = [vars(each) for each in objects]
        self.attributes = [dict(each) for each in self.live]
        self.counters = [
            getattr(each, name)
            for each in objects
            for name in _TREE_COUNTERS
            if callable(getattr(type(each), name, None))
        ]
        self.numbers = self._read_numbers()

    def _read_numbers(self) -> list[object]:
        return [
            *map(_sample_of_weights, self.weights),
            *(count() for count in self.counters),
        ]

    def has_new_fitted_attributes(self) -> bool:
        """Say whether an attribute that scikit-learn sets in training was replaced."""
        return not self.is_third_party and any(
            name.endswith("_") and now.get(name) is not value
            for now, then in zip(self.live, self.attributes, strict=True)
            for name, value in then.items()
        )

    def is_current(self) -> bool:
        """Say whether nothing watched has been touched."""
        try:
            if self.live != self.attributes:  # the same objects compare by identity
                return False
        except Exception:  # other arrays or frames, which cannot be compared like this
            return False
        return not self.is_third_party or self.numbers == self._read_numbers()


def _as_numbers(prediction: Prediction) -> Floats:
    parts = prediction.point, prediction.low, prediction.high, prediction.scale
    return np.stack([part for part in parts if part is not None])


class _Probe(NamedTuple):
    """A few rows, and what the models predicted for them."""

    X: Features
    params: Params
    expected: Floats  #: (parts of a prediction, rows), or with a last axis of outputs


class Comparison(NamedTuple):
    """What the old model and a new one predict for some rows."""

    X: Features
    old: Prediction
    new: Floats  #: the points alone

    def keeps_correction(self) -> bool:
        """Say whether the new model has gone less than half way to the corrected centre."""
        correction, move = self.old.low - self.old.point, self.new - self.old.point
        return bool(2 * np.sum(move * correction) < np.sum(correction**2))


@stored("refit guard")
class RefitGuard:
    """Watches a model, and any models of its score.

    The probe comes from the first prediction that it is told of, and is never stored.
    """

    def __init__(
        self, model: FittedModel, score: AbsoluteScore, *, is_refitted: bool = False
    ) -> None:
        self.model, self.score, self._changed = model, score, is_refitted
        self._watched = [model, *score.models]
        self._snapshot = _Snapshot(self._watched)
        self._probe: _Probe | None = None
        self._latest: tuple[Features, Params, Prediction] | None = None
        #: Whether `set_probe` has yet to be called.
        self.needs_probe = True

    @property
    def is_refitted(self) -> bool:
        """Whether the models have been trained again; ask before they predict."""
        if self._changed or self._snapshot.is_current():
            return self._changed
        snapshot = _Snapshot(self._watched)
        if self._probe is None:
            if self._snapshot.has_new_fitted_attributes():
                return True
        elif self._predicts_differently(self._probe):
            return True
        self._snapshot = snapshot
        return False

    def predicts_alike(self, model: FittedModel) -> bool:
        """Say whether another model is seen to predict as the present one does."""
        probe = self._probe
        return probe is not None and not RefitGuard(
            model, self.score
        )._predicts_differently(probe)

    def note_latest(self, X: Features, params: Params, prediction: Prediction) -> None:
        """Keep some of the rows whose true values came last, to compare a new model on."""
        if (n := len(prediction.point)) == 1:
            self._latest = writable_copy(X), params, prediction
            return
        rows = evenly_spaced_rows(n, at_least=_LATEST_ROWS)
        with suppress(Exception):  # as in `set_probe`
            taken = prediction._replace(X=None).take(rows)
            self._latest = take_rows(X, rows), take_params(params, rows, n), taken

    def compare(self, model: FittedModel) -> Comparison | None:
        """Return how another model predicts the latest rows; None if that is not known."""
        if self._latest is None:
            return None
        X, params, old = self._latest
        with suppress(Exception):  # it takes other columns
            return Comparison(
                X, old, predict_points(model, X, params).reshape(old.point.shape)
            )
        return None

    def with_model(
        self, model: FittedModel, score: AbsoluteScore, *, must_agree: bool
    ) -> "RefitGuard":
        """Return the guard of another model and its score, on the same rows.

        If it `must_agree` with the present model and does not, it counts as refitted.
        """
        guard, probe = RefitGuard(model, score), self._probe
        if must_agree:
            if not self.predicts_alike(model):
                return RefitGuard(model, score, is_refitted=True)
            guard._probe, guard.needs_probe = probe, False
        if must_agree or probe is None:
            return guard
        try:
            prediction = score.predict(model, probe.X, probe.params)
        except Exception:  # it takes other columns, so the next call will bring its rows
            return guard
        if prediction.point.shape[1:] != probe.expected.shape[2:]:
            raise ValueError(
                "The new model predicts another number of outputs than the old one. Pass "
                "a model of the same targets, or call fit."
            )
        guard.set_probe(probe.X, probe.params, prediction)
        if self._latest is not None:
            X, params, _ = self._latest
            with suppress(Exception):
                guard.note_latest(X, params, score.predict(model, X, params))
        return guard

    def set_probe(self, X: Features, params: Params, prediction: Prediction) -> None:
        """Keep a few of the rows for which the models have just made this prediction."""
        if not (n := len(prediction.point)):
            return
        rows = np.unique(np.linspace(0, n - 1, _PROBE_ROWS).astype(np.intp))
        self.needs_probe = False
        self.note_latest(X, params, prediction)
        with suppress(Exception):  # a data set or a loader, which only the model can read
            expected = _as_numbers(prediction._replace(X=None).take(rows))
            self._probe = _Probe(take_rows(X, rows), take_params(params, rows, n), expected)

    def after_predict(self) -> None:
        """Call this after the models have predicted.

        Some libraries' models set attributes then, such as a cache. The snapshot is taken
        anew, or the next call would mistake that for training and probe them again.
        """
        if self._snapshot.is_third_party and not self._snapshot.is_current():
            self._snapshot = _Snapshot(self._watched)

    def _predicts_differently(self, probe: _Probe) -> bool:
        """Say whether a prediction for the probe has moved by more than the tolerance.

        That is rounding * |expected| + share * std(expected) + multiple * noise, where the
        noise is the largest difference between two calls now.
        """
        try:
            first, second = (
                _as_numbers(self.score.predict(self.model, probe.X, probe.params))
                for _ in range(2)
            )
        except Exception:  # it now takes other columns
            return True
        expected = probe.expected
        if first.shape[1] != expected.shape[1]:  # it does not predict row by row
            return False
        if first.shape != expected.shape:
            return True
        with np.errstate(over="ignore"):
            is_single = np.array_equal(expected.astype(np.float32), expected)
        tolerance = (
            (_SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING) * np.abs(expected)
            + _SHARE_OF_SPREAD * expected.std(axis=1, keepdims=True)
            + _NOISE_MULTIPLE * np.abs(first - second).max()
        )
        return bool(np.any(np.abs(first - expected) > tolerance))
