"""The risk of fixed thresholds."""

import numpy as np
import pandas as pd

from . import OTHER, OURS, PLAIN, RISK, dots, mean_and_worst, panels, pooled, read

VALIDITY = {
    "clusters": "clusters",
    "iid": "independent rows",
    "stationary": "simulated stationary series",
    "seasonal": "simulated seasonal series",
    "slow": "simulated long memory",
    "series": "real series",
    "periods": "panels",
    "ar1": "series under `AR1()`",
    "shifts": "shifts",
}


def delivered(*names):
    for name in names:
        table = read(f"validity_{name}")
        width = table["skbeta width"].mean()
        yield {
            "data": VALIDITY[name],
            "cases": len(table),
            "risk of plain conformal": table["MAPIE"].mean(),
            'risk of "pac", nothing declared': table["i.i.d. pac"].mean(),
            "risk of skbeta (worst case)": mean_and_worst(table["skbeta"]),
            "width / ideal width": width if np.isfinite(width) else "often infinite",
            "infinite intervals": f"{table['infinite'].mean():.1%}",
        }


def levels():
    for (level, risk), rows in read("validity_levels").groupby(["level", "risk"]):
        yield {
            "level": level,
            "requested risk": risk,
            "true risk": f"{rows['skbeta'].mean():.3f}",
            "true risk in the worst case": f"{rows['skbeta'].max():.3f}",
            "infinite intervals": f"{rows['infinite'].mean():.1%}",
        }


def interactions():
    for _, row in read("validity_interactions").iterrows():
        width = row["skbeta width"]
        yield {
            "change": row["data"],
            "rows in each set": row["size"],
            'risk of "pac", nothing declared': row["i.i.d. pac"],
            "risk of skbeta": row["skbeta"],
            "width / ideal width": width if np.isfinite(width) else "often infinite",
            "infinite intervals": f"{row['infinite']:.0%}",
        }


def combinations():
    for kind, rows in read("combinations").groupby("kind"):
        yield {
            "kind of coverage distribution": kind,
            "configurations": len(rows),
            "stated risk": f"{pooled(rows, 'stated risk'):.3f}",
            "true risk": f"{pooled(rows, 'true risk'):.3f}",
            "infinite intervals": f"{pooled(rows, 'infinite'):.1%}",
            "configurations that fail": rows["fault"].count(),
        }


def statements():
    for statement, rows in read("statements").groupby("statement", sort=False):
        yield {
            "statement": statement,
            "configurations": len(rows),
            "stated value": f"{pooled(rows, 'stated'):.3f}",
            "true value": f"{pooled(rows, 'true'):.3f}",
            "configurations that fail": rows["fault"].sum(),
        }


def risk_and_width(*names):
    table = pd.concat(read(f"validity_{name}") for name in names)
    figure, (left, right) = panels(table["data"].nunique(), widths=(2, 1))
    risks = {
        "plain conformal": (PLAIN, table["MAPIE"]),
        '"pac", nothing declared': (OTHER, table["i.i.d. pac"]),
        "skbeta": (OURS, table["skbeta"]),
    }
    dots(left, table["data"], risks, xlabel="Probability of coverage below 90%", line=RISK)
    widths = {"skbeta": (OURS, table["skbeta width"])}
    dots(right, table["data"], widths, xlabel="Width / ideal width", line=1)
    return figure


def draw_clusters():
    """Risk and width on each clustered data set"""
    return risk_and_width("clusters")


def draw_series():
    """Risk and width on each real series and each panel"""
    return risk_and_width("series", "periods")


def draw_shifts():
    """Risk and width under each shift"""
    return risk_and_width("shifts")


def draw_combinations():
    """Stated and true risk, over the configurations that have each option"""
    table = read("combinations")
    factors = [*table.columns[: table.columns.get_loc("level")], "cv"]
    options = {
        f"{factor}: {value}": rows
        for factor in factors
        for value, rows in table.groupby(table[factor].fillna("none"), sort=False)
    }
    figure, (ax,) = panels(len(options))
    risks = {
        name: (color, [pooled(rows, name) for rows in options.values()])
        for name, color in (("stated risk", OTHER), ("true risk", OURS))
    }
    dots(ax, list(options), risks, xlabel="Probability of coverage below the level")
    return figure


def draw_statements():
    """True minus stated value of each statement, in each configuration"""
    table = read("statements")
    figure, (ax,) = panels(table["statement"].nunique())
    excess = table["true"] - table["stated"]
    excess = excess.mask(table["statement"].str.endswith("mean"), -excess)
    xlabel = "How much worse the truth is than stated (left of the line: better)"
    dots(ax, table["statement"], {"": (OURS, excess)}, xlabel=xlabel, line=0)
    return figure


SUMMARIES = {
    "clusters": lambda: delivered("clusters"),
    "series": lambda: delivered(
        *(name for name in VALIDITY if name not in ("clusters", "shifts"))
    ),
    "shifts": lambda: delivered("shifts"),
    "interactions": interactions,
    "levels": levels,
    "combinations": combinations,
    "statements": statements,
}
PICTURES = {
    "clusters": draw_clusters,
    "series": draw_series,
    "shifts": draw_shifts,
    "combinations": draw_combinations,
    "statements": draw_statements,
}
