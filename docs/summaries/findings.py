"""The monitor's alarm and the report's findings."""

from . import ALARM, OTHER, OURS, PLAIN, dots, mean_and_worst, panels, read


def monitoring():
    for row in read("monitoring_detection").to_dict("records"):
        yield {
            "monitor": row["monitor"],
            "median rows until the alarm": f"{row['median rows']:,.0f}",
            "alarms before the change": f"{row['too early']:.1%}",
        }


def false_flags():
    table = read("monitoring_false_alarms")
    kinds = {
        "rows and clusters": ~table["case"].str.contains("Mixing|AR1|Drifting"),
        "series, fixed threshold": table["case"].str.contains("Mixing|AR1"),
        "series, `Drifting`": table["case"].str.contains("Drifting"),
    }
    for name, rows in kinds.items():
        yield {
            "data": name,
            "runs with a false `alarm` (worst case)": mean_and_worst(
                table["false alarms"][rows]
            ),
            "runs with a false `shortfall` (worst case)": mean_and_worst(
                table["false shortfalls"][rows]
            ),
        }


def broken_series():
    for row in read("monitoring_series").to_dict("records"):
        yield {
            "errors": row["errors"],
            "series": row["series"],
            "calibration periods, healthy periods": (
                f"{row['calibration periods']}, {row['sound periods']}"
            ),
            "healthy series named": row["false finding"],
            "biased series found": row["biased"],
            "series with larger errors found": row["wilder"],
        }


def advice():
    headings = {
        "table": "data set",
        "steps": "mean rounds of advice",
        "ends green": "share that end green",
        "ends red": "share that end red",
        "interval score ratio": "final / first interval score",
    }
    table = read("advice").drop(columns="splits")
    yield from table.rename(columns=headings).to_dict("records")


def quantile_band():
    yield from read("quantile_band").drop(columns="draws").to_dict("records")


def alarms():
    table = read("alarms").drop(columns=["data", "draws"])
    for column, values in table.items():
        yield {
            "share of draws with": column,
            "median case": f"{values.median():.3f}",
            "range over cases": f"{values.min():.3f} to {values.max():.3f}",
        }


def segments():
    table = read("segments").dropna(subset="ratio")
    where = {
        "none": "nowhere",
        "own": "on scattered rows",
        "shared": "on whole clusters or spans",
    }
    for (ratio, column), rows in table.groupby(["ratio", "column"]):
        found, slab = rows["found"], rows["slab_power"].mean()
        yield {
            "errors are larger": where[column] + (f", {ratio} times" if ratio > 1 else ""),
            "skbeta (range over cases)": (
                f"{found.mean():.2f} ({found.min():.2f} to {found.max():.2f})"
            ),
            "MAPIE, five points below the level": rows["slab_low"].mean(),
            "MAPIE, below a simulated limit": slab if ratio > 1 else "",
        }


def draw_monitoring():
    """The share of runs with a false alarm or shortfall, in each case"""
    table = read("monitoring_false_alarms")
    figure, (ax,) = panels(len(table))
    shares = {
        "alarm": (OURS, table["false alarms"]),
        "shortfall": (OTHER, table["false shortfalls"]),
    }
    dots(ax, table["case"], shares, xlabel="Share of runs with a false flag", line=ALARM)
    return figure


def draw_alarms():
    """How often the p-value is under 0.05 when nothing has changed"""
    table = read("alarms")
    figure, (ax,) = panels(len(table))
    shares = {
        "nothing declared": (PLAIN, table["p < 0.05, nothing declared"]),
        "declared": (OURS, table["p < 0.05"]),
    }
    dots(ax, table["data"], shares, xlabel="Share of draws with p < 0.05", line=ALARM)
    return figure


def draw_segments():
    """How often a weak segment is found, when there is none and when there is one"""
    table = read("segments").dropna(subset="ratio")
    found = table.pivot(index="case", columns=["ratio", "column"], values="found")
    found = found.loc[table["case"].unique()]
    figure, (ax,) = panels(len(found))
    shares = {
        "no weak segment": (PLAIN, found[1, "none"]),
        "2.5 times the error, on scattered rows": (OURS, found[2.5, "own"]),
        "on whole clusters or spans": (OTHER, found[2.5, "shared"]),
    }
    dots(ax, found.index, shares, xlabel="Share of reports with a finding", line=ALARM)
    return figure


SUMMARIES = {
    "monitoring": monitoring,
    "false_flags": false_flags,
    "broken_series": broken_series,
    "advice": advice,
    "quantile_band": quantile_band,
    "alarms": alarms,
    "segments": segments,
}
PICTURES = {
    "monitoring": draw_monitoring,
    "alarms": draw_alarms,
    "segments": draw_segments,
}
