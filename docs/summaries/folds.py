"""The risk under cross-validation."""

from . import OTHER, OURS, RISK, dots, mean_and_worst, panels, pooled, read


def _shortfall(rows):
    return (rows["marginal mean"] - rows["level"]).min()


def by_topic():
    for topic, rows in read("folds").groupby("topic", sort=False):
        yield {
            "kind of case (number of cases)": f"{topic} ({len(rows)})",
            "true risk (worst case)": mean_and_worst(rows["true risk"]),
            "fits that warned": f"{pooled(rows, 'warned'):.0%}",
            "risk without a warning (worst case)": mean_and_worst(rows["silent risk"]),
            'worst "marginal" coverage minus the level': f"{_shortfall(rows):+.3f}",
        }


def failures():
    table = read("folds")
    errors = (table["risk"] * (1 - table["risk"]) / table["draws"]) ** 0.5
    for _, row in table[table["true risk"] > table["risk"] + 2 * errors].iterrows():
        yield {
            "model": row["learner"],
            "data": f"{row['world']}; {row['rows']} rows, {row['columns']} features",
            "level": row["level"],
            "mean coverage": row["pac mean"],
            "true risk": row["true risk"],
            "fits that warned": f"{row['warned']:.0%}",
        }


def draw_folds():
    """The risk of each case under cv, in all and without a warning"""
    table = read("folds")
    figure, (ax,) = panels(table["topic"].nunique())
    risks = {
        "all fits": (OTHER, table["true risk"]),
        "without a warning": (OURS, table["silent risk"]),
    }
    dots(
        ax,
        table["topic"],
        risks,
        xlabel="Probability of coverage below the level",
        line=RISK,
    )
    return figure


SUMMARIES = {"folds": by_topic, "fold_failures": failures}
PICTURES = {"folds": draw_folds}
