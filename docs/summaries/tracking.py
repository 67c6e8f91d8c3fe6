"""Thresholds that follow the true values."""

from . import OURS, RISK, dots, mean_and_worst, panels, read


def forecasting():
    table = read("forecasting")
    for method, rows in table.groupby("method", sort=False):
        row = {"method": method} | dict.fromkeys(table["case"], "")
        for case, part in rows.groupby("case"):
            row[case] = f"{mean_and_worst(part['under'])}; {part['winkler'].mean():.2f}"
        yield row | {"infinite intervals": f"{rows['infinite'].mean():.1%}"}


def forecasting_settings():
    table = read("forecasting_settings")
    for (level, window), rows in table.groupby(["level", "window over usual"]):
        yield {"level": level, "window length / usual length": f"{window:g}"} | {
            case: mean_and_worst(part["under"])
            for case, part in rows.groupby("case", sort=False)
        }


def forecasting_worlds():
    for kind, rows in read("forecasting_worlds").groupby("kind", sort=False):
        ratios = rows["over oracle"].dropna()
        yield {
            "kind of scenario (number of scenarios)": f"{kind} ({len(rows)})",
            "stated risk": rows["stated"].mean(),
            "true risk": mean_and_worst(rows["run"]),
            "true risk in the first window": mean_and_worst(rows["first window"]),
            "upper bound / ideal bound": mean_and_worst(ratios) if ratios.size else "",
        }


def forecasting_ablation():
    for _, row in read("forecasting_ablation").iterrows():
        riskier, wider = row["more risk"] >= 0.05, row["times wider"] >= 1.05
        real = f"{row['under']:.3f}; {row['winkler']:.3f}"
        risk = f"{row['more risk']:.2f}, {row['riskier world']}"
        width = f"{row['times wider']:.3g} times, {row['wider world']}"
        yield {
            "change": row["change"],
            "real data: share of windows below 90%; Winkler score": real,
            "largest rise in risk, and its scenario": risk if riskier else "",
            "largest rise in width, and its scenario": width if wider else "",
        }


def forecasting_speed():
    for job, unit, ratio in read("forecasting_speed").to_numpy():
        yield {
            "job": job,
            "time relative to the baseline": f"{ratio:.1f}",
            "baseline": unit,
        }


def draw_forecasting():
    """Windows below the level and Winkler score of each method, on each series"""
    table = read("forecasting").query("case == 'series, delay=1'")
    figure, axes = panels(table["method"].nunique(), widths=(1, 1))
    for ax, column, xlabel, line in zip(
        axes,
        ("under", "winkler"),
        ("Share of windows below 90%", "Winkler score / best constant width's"),
        (RISK, 1),
        strict=True,
    ):
        dots(ax, table["method"], {"": (OURS, table[column])}, xlabel=xlabel, line=line)
    return figure


SUMMARIES = {
    "forecasting": forecasting,
    "forecasting_settings": forecasting_settings,
    "forecasting_worlds": forecasting_worlds,
    "forecasting_ablation": forecasting_ablation,
    "forecasting_speed": forecasting_speed,
}
PICTURES = {
    "forecasting": draw_forecasting,
}
