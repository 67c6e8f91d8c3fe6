"""The parameters that searches inside a fitted model have chosen."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..prediction._wrapped import FoldMean
from ._blocks import listed

_LONGEST_VALUE = 40


class TunedParameter(TypedDict):
    """One parameter. Under ``cv`` each fold has its own search, and they may disagree."""

    search: str  #: the class of the search
    name: str
    values: list[tuple[str, int]]  #: each with the searches that chose it, commonest first


def _searches(model: Any) -> Iterator[Any]:
    """Yield every fitted search inside a model."""
    inner = []
    if isinstance(model, list | tuple):
        inner = list(model)
    elif isinstance(model, FoldMean):
        inner = model.estimators_
    elif isinstance(model, FrozenEstimator):
        inner = [model.estimator]
    elif isinstance(model, Pipeline):
        inner = [step for _, step in model.steps]
    elif isinstance(model, TransformedTargetRegressor):
        inner = [model.regressor_]
    elif isinstance(getattr(model, "best_params_", None), dict):
        yield model
        inner = [getattr(model, "best_estimator_", None)]
    for each in inner:
        yield from _searches(each)


def _value_text(value: object) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def tuned_parameters(model: object) -> list[TunedParameter]:
    """Return what the searches inside a model chose."""
    chosen: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for search in _searches(model):
        for name, value in search.best_params_.items():
            chosen[type(search).__name__, name][_value_text(value)] += 1
    return [
        {"search": search, "name": name, "values": values.most_common()}
        for (search, name), values in chosen.items()
    ]


def _choice_text(tuned: TunedParameter) -> str:
    (first, count), *others = tuned["values"]
    text, total = f"{tuned['name']}={first}", sum(each for _, each in tuned["values"])
    if not others:
        return text if total == 1 else f"{text} (in all {total} searches)"
    rest = "".join(f" or {value} (in {each})" for value, each in others)
    return f"{text} (in {count} of {total} searches){rest}"


def tuning_text(parameters: list[TunedParameter]) -> str:
    """Return a sentence such as "GridSearchCV chose alpha=1.", or "" without a search."""
    if not parameters:
        return ""
    searches = listed(list(dict.fromkeys(each["search"] for each in parameters)))
    return f"{searches} chose {'; '.join(map(_choice_text, parameters))}."
