"""The README's one table."""

from . import read


def _risks():
    """Yield a kind of data with its link, the usual method, its risk and skbeta's."""
    for name, label in (("clusters", "Clustered rows"), ("shifts", "A shifted population")):
        table = read(f"validity_{name}")
        link = f"[{label}](docs/benchmarks/fixed.md#{name})"
        yield link, "split conformal", table["MAPIE"].mean(), table["skbeta"].mean()
    series = read("forecasting").query("case == 'series, delay=1'")
    under = series.groupby("method")["under"].mean()
    link = "[Time series, over 250 steps](docs/benchmarks/tracking.md)"
    yield link, "MAPIE's adaptive method", under["MAPIE ACI"], under["Drifting, pac"]
    tables = read("forecast_tables").query(
        "level == 0.9 and target == 'steps' and cutoffs <= 5"
    )
    short = tables.groupby("method")["short"].mean()
    link = "[Forecasts of many series](docs/benchmarks/forecast_tables.md)"
    yield link, "statsforecast's intervals", short["conformal_error"], short["pac"]


def readme():
    for data, method, usual, own in _risks():
        yield {
            "your data": data,
            "with the usual method": f"{usual:.0%} ({method})",
            "with skbeta": f"{own:.0%}",
        }


SUMMARIES = {"readme": readme}
PICTURES = {}
