"""Prediction intervals for a long table of forecasts, from a rolling-origin evaluation.

In a rolling-origin evaluation, every series is forecast from each of several *cutoffs*
(Hyndman and Athanasopoulos, Forecasting: Principles and Practice, 3rd edition, section
5.10). The forecasts of one series from one cutoff are a *path*. Its *steps* are numbered
from the cutoff, and its length is the *horizon*.

A fit goes through these modules in order.

- `_table` reads the user's frame into the sorted arrays of `_layout`, with `_steps`,
  `_seasons` and `_features`. `_totals` sums the rows, if `sum_by` asks for that.
- `_absurd` sets aside mistyped values and exploded forecasts.
- `_model` turns true values into scores that are comparable across series and steps. It
  uses `_held_out`, `_centre`, `_families`, `_pooled_scale` and `_scale`.
- `_scored` keeps those scores, and turns them into thresholds and bounds.
- `_next_cutoffs` gives the law of coverage, and the margin that keeps the guarantee.
- `_distribution` turns the scores into each row's distribution.
- `_summary` and `_review` record how the history itself was covered.

`_fitted` has the entry points: fit, predict and replay.
"""
