"""Widths, risks, distributions and speed on tables."""

import pandas as pd

from . import OTHER, OURS, PLAIN, dots, mean_and_worst, panels, pooled, read

SPLIT, FOLDS = "auto", "auto, cv=5"
SKBETA = ["default", SPLIT, FOLDS]


def by_method(results, figure):
    """Return a row for each table and learner, with the mean over the draws."""
    index = ["real", "table", "learner"]
    return read(results).pivot_table(figure, index, "method", sort=False)


def over_best(winkler):
    return winkler.div(winkler.drop(columns=SKBETA).min(axis=1), axis=0)


def tables_methods():
    winkler, coverage, worst = (
        by_method("tables_widths", figure).loc[True]
        for figure in ("winkler", "coverage", "worst_segment")
    )
    for method in winkler:
        yield {
            "method": f"skbeta {method}" if method in SKBETA else method,
            "Winkler score / CV+'s": (winkler[method] / winkler["MAPIE CV+"]).mean(),
            "Winkler score / best competitor's (worst case)": mean_and_worst(
                over_best(winkler)[method]
            ),
            "coverage": f"{coverage[method].mean():.3f}",
            "coverage of the worst segment": worst[method].mean(),
        }


def tables_each():
    winkler, worst = (by_method("tables_widths", f) for f in ("winkler", "worst_segment"))
    for (real, name), rows in winkler.groupby(level=["real", "table"], sort=False):
        ratios, best = over_best(rows), rows.min()
        yield {
            "data set": name if real else f"{name} (simulated)",
            "split (worst model)": mean_and_worst(ratios[SPLIT]),
            "`cv=5` (worst model)": mean_and_worst(ratios[FOLDS]),
            "best models, split": best[SPLIT] / best.drop(SKBETA).min(),
            "best models, `cv=5`": best[FOLDS] / best.drop(SKBETA).min(),
            "coverage of the worst segment, `cv=5`": worst.loc[rows.index, FOLDS].mean(),
        }


def tables_risks():
    table = read("tables_risks")
    for learner, rows in table.groupby("learner", sort=False):
        risks = {
            f'risk, `"{score}"`': (
                f"{pooled(each, 'risk'):.3f} of {each['draws'].sum()} draws"
            )
            for score, each in rows.groupby("score")
        }
        ratios = rows.dropna().set_index("rows")["width_over_split"]
        widths = {f"width / split's, {n} rows": ratios[n] for n in (150, 600)}
        yield {"model": learner} | risks | widths


def tables_distributions():
    pinball, brier = (
        scores.div(scores.filter(like="crepes").min(axis=1), axis=0).loc[True]
        for scores in (by_method("tables_distributions", f) for f in ("pinball", "brier"))
    )
    for method in pinball:
        has_chances = method in brier
        yield {
            "method": f"skbeta {method}" if method in SKBETA else method,
            "pinball loss (worst case)": mean_and_worst(pinball[method]),
            "Brier score (worst case)": mean_and_worst(brier[method])
            if has_chances
            else "",
            "Brier score on MedExp": brier.loc["MedExp", method].mean()
            if has_chances
            else "",
        }


def tables_speed():
    for task, rows in read("tables_speed").groupby("task"):
        ends = pd.unique(rows["ratio"].agg(["min", "max"]))
        yield {
            "times compared": task.replace(", over ", " / "),
            "ratio": " to ".join(f"{end:.2g}" for end in ends),
        }


def tables_zeros():
    for row in read("tables_zeros").itertuples():
        yield {
            "data set": row.table,
            "Winkler score / quantile regression's": row.winkler,
            "coverage": row.coverage,
            "coverage of the 10% highest predictions": row.top_tenth,
            "predicted / true share of nonzeros": f"{row.nonzeros:.3f}",
            "predicted / true mean": f"{row.mean:.3f}",
        }


def tables_totals():
    for row in read("tables_totals").itertuples():
        yield {
            "data": row.data,
            "draws": row.draws,
            "refused": f"{row.refused:.0%}",
            "coverage of a 90% range": row.total_covered,
            "width / normal formula's": row.total_width,
        }


def tables_worlds():
    table = read("tables_worlds")
    for way, rows in table[table["warned"] < 1].groupby("way", sort=False):
        yield {
            "method": way,
            "lowest coverage": rows["coverage"].min(),
            "Winkler score / pooled (worst case)": mean_and_worst(rows["winkler"]),
            "most extreme bound": rows["reach"].max(),
        }


def draw_widths():
    """The Winkler score of "auto" relative to the best competitor, by data set and model"""
    ratios = over_best(by_method("tables_widths", "winkler")).reset_index()
    figure, (ax,) = panels(ratios["table"].nunique())
    columns = {
        "default": (PLAIN, ratios["default"]),
        '"auto"': (OTHER, ratios[SPLIT]),
        '"auto", cv=5': (OURS, ratios[FOLDS]),
    }
    dots(ax, ratios["table"], columns, xlabel="Winkler score / best competitor's", line=1)
    return figure


SUMMARIES = {
    "tables_methods": tables_methods,
    "tables_each": tables_each,
    "tables_risks": tables_risks,
    "tables_distributions": tables_distributions,
    "tables_speed": tables_speed,
    "tables_zeros": tables_zeros,
    "tables_totals": tables_totals,
    "tables_worlds": tables_worlds,
}
PICTURES = {"tables_each": draw_widths}
