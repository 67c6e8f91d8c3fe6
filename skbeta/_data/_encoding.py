"""Any X as a table of numbers, for skbeta's own models.

Both encodings read X through `read_columns`, and differ in what the model needs. `Encoder`
gives finite, standardized, one-hot columns, for linear models and distances. `Codebook`
gives ordinal codes and keeps NaN, for the trees of ``conformity_score="auto"``, and is
quick enough to run on every prediction. It leaves text and wide sparse X to an `Encoder`.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import TruncatedSVD
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from .._storage._codec import stored
from .._types import Features, Floats, Ints, Label, State
from .._warnings import AssumptionWarning, warn
from ._columns import as_numbers, kind_of, read_columns, record_keys
from ._frames import column_names, count_rows, select_columns
from ._labels import canonical

#: Labels with fewer rows than this share code 0 with those that were never seen.
_FEWEST_ROWS = 10
#: A tree can tell this many codes apart without help.
_FEW_CODES = 4
#: Labels have changed if the share of known ones falls by this much, in this many rows.
_LOST_SHARE, _ROWS_COMPARED = 0.5, 20


def _floats_and_text(
    columns: list[pd.Series], numeric: list[int], *, as_written: bool
) -> pd.DataFrame:
    """Return a table with only float and string columns."""
    plain = {}
    for j, column in enumerate(columns):
        if j in numeric:
            plain[j] = as_numbers(column)
        elif as_written:
            plain[j] = np.array([str(label) for label in column], dtype=object)
        else:
            plain[j] = np.array([str(canonical(label)) for label in column], dtype=object)
            plain[j][column.isna().to_numpy()] = "nan"
    return pd.DataFrame(plain)


@stored("encoder")
class Encoder:
    """Imputes and scales numbers, dummy-codes the rest, and compresses text or sparse X.

    It reads dicts by their `keys`, and columns by position, so the caller first puts those
    of a frame in order. Encoders stored in formats 1 and 2 have no `keys`, and take
    labels `as_written`: to them 1 is not 1.0, and None is not NaN.
    """

    def __init__(
        self,
        *,
        steps: BaseEstimator,
        numeric: list[int],
        keys: list[Label] | None = None,
        as_written: bool = True,
    ) -> None:
        self.steps, self.numeric, self.keys = steps, numeric, keys
        self.as_written = as_written

    @classmethod
    @config_context(transform_output="default")
    def learned_from(cls, X: Features) -> Self:
        """Return the encoder for rows like these."""
        keys = record_keys(X)
        columns = read_columns(X, keys)
        if not isinstance(columns, list):
            compress = TruncatedSVD(min(30, columns.shape[0]), random_state=0)
            with np.errstate(invalid="ignore", divide="ignore"):  # rows may be all alike
                steps = make_pipeline(compress, StandardScaler()).fit(columns)
            return cls(steps=steps, numeric=[])
        numeric = [j for j, column in enumerate(columns) if kind_of(column) != "O"]
        imputer = SimpleImputer(add_indicator=True, keep_empty_features=True)
        dummies = OneHotEncoder(
            handle_unknown="infrequent_if_exist", max_categories=40, sparse_output=False
        )
        steps = make_column_transformer(
            (make_pipeline(imputer, StandardScaler()), numeric), remainder=dummies
        )
        steps.fit(_floats_and_text(columns, numeric, as_written=False))
        return cls(steps=steps, numeric=numeric, keys=keys, as_written=False)

    @config_context(transform_output="default")
    def transform(self, X: Features) -> Floats:
        """Return the rows as a dense table of finite numbers."""
        columns = read_columns(X, self.keys, width=self.steps.n_features_in_)
        if isinstance(columns, list):
            return self.steps.transform(
                _floats_and_text(columns, self.numeric, as_written=self.as_written)
            )
        return self.steps.transform(columns)


def standardized_table(X: Features) -> Floats:
    """Return X as columns of mean 0 and variance 1; float arrays need no `Encoder`."""
    if isinstance(X, np.ndarray) and X.dtype.kind == "f" and np.isfinite(X).all():
        table = X.reshape(len(X), -1).astype(float)
        return (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    return Encoder.learned_from(X).transform(X)


def _factorize(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each row's position in a list of labels, whose last one stands for missing."""
    try:
        positions, labels = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like are no labels
        positions, labels = np.full(len(column), -1), []
    return positions, [*(str(canonical(label)) for label in labels), "<missing>"]


def _learn_codes(column: pd.Series, folds: Ints) -> dict[str, int]:
    """Return a code for each common label, the rarest first.

    A label of one fold only names a cluster or a time that will not come again.
    """
    positions, labels = _factorize(column)
    rows = np.zeros((len(labels), folds.max() + 1), dtype=int)
    np.add.at(rows, (positions, folds), 1)
    totals = rows.sum(axis=1)
    kept = np.flatnonzero((totals >= _FEWEST_ROWS) & (totals > rows.max(axis=1)))
    rising = dict.fromkeys(
        label for _, label in sorted((totals[i], labels[i]) for i in kept)
    )
    return {label: code for code, label in enumerate(rising, start=1)}


def _read_codes(column: pd.Series, codes: dict[str, int]) -> Ints:
    positions, labels = _factorize(column)
    return np.array([codes.get(label, 0) for label in labels])[positions]


@stored("codebook")
class Codebook(NamedTuple):
    """An ordinal encoder, which reads columns by name and leaves missing numbers NaN."""

    names: list[Label] | None  #: of a frame's columns
    keys: list[Label] | None  #: of rows that are dicts
    codes: dict[int, dict[str, int]]  #: for each column of labels
    known: dict[int, float]  #: the share of rows that had a code, in each such column
    width: int
    all_numbers: bool = False  #: there are no labels, dates or durations
    encoder: State | None = None  #: of an `Encoder`, for text and wide sparse matrices

    @classmethod
    def learned_from(cls, X: Features, folds: Ints) -> Self:
        """Return the codebook for rows like these, which are split into `folds`."""
        keys = record_keys(X)
        columns = read_columns(X, keys)
        if not isinstance(columns, list):
            encoder = dict(vars(Encoder.learned_from(X)))
            return cls(None, None, codes={}, known={}, width=0, encoder=encoder)
        kinds = [kind_of(column) for column in columns]
        codes = {
            j: _learn_codes(columns[j], folds)
            for j, kind in enumerate(kinds)
            if kind == "O"
        }
        known = {j: float(np.mean(_read_codes(columns[j], codes[j]) > 0)) for j in codes}
        return cls(
            column_names(X),
            keys,
            codes=codes,
            known=known,
            width=len(columns),
            all_numbers=set(kinds) == {"f"},
        )

    @property
    def counts(self) -> dict[int, int]:
        """The number of codes in each column that has more than a few."""
        return {
            j: len(each) + 1 for j, each in self.codes.items() if len(each) > _FEW_CODES
        }

    def read(self, X: Features) -> Floats:
        """Return the rows as a dense table."""
        if not count_rows(X):
            return np.empty((0, self.width))
        if self.encoder:
            return Encoder(**self.encoder).transform(X)
        X = select_columns(X, self.names)
        if self.all_numbers and (plain := np.asarray(X)).dtype.kind in "biuf":
            plain = plain.reshape(len(plain), -1).astype(float, copy=False)
            if plain.shape[1] == self.width:
                return np.where(np.isfinite(plain), plain, np.nan)
        columns = read_columns(X, self.keys, width=self.width)
        if not isinstance(columns, list):
            columns = read_columns(columns.toarray(), None)
        if len(columns) != self.width:
            raise ValueError(
                f"X has {len(columns)} columns, but the conformity score was learned from "
                f"{self.width}. Pass X with the same columns as in fit or conformalize."
            )
        table = np.empty((len(columns[0]), self.width))
        for j, column in enumerate(columns):
            if j not in self.codes:
                table[:, j] = as_numbers(column)
                continue
            table[:, j] = codes = _read_codes(column, self.codes[j])
            if (
                codes.size >= _ROWS_COMPARED
                and np.mean(codes > 0) < self.known[j] - _LOST_SHARE
            ):
                message = (
                    f"Most labels in the column {column.name!r} are new to the conformity "
                    "score, so the intervals may be too narrow. Check the spelling and "
                    "type of the labels, or fit again on rows that include the new labels."
                )
                warn(AssumptionWarning(message))
        return table
