"""Intervals for tables of forecasts."""

from . import OTHER, OURS, dots, panels, read

#: Winkler scores are over those of the peers' better rule.
PEER = "conformal_error"
KEYS = ["level", "target", "panel", "cutoffs", "layout"]


def _results(level=0.9):
    table = read("forecast_tables").query("level == @level").set_index(KEYS)
    peer = table.query("method == @PEER")["winkler"]
    return table.join(peer.rename("peer")).eval("winkler = winkler / peer").reset_index()


def _figures(rows):
    """Return means over the panels; for the Winkler score of "pac", the median panel's."""
    by_panel = rows.groupby(["method", "panel"])[["coverage", "short", "winkler"]].mean()
    marginal, pac = by_panel.loc["marginal"], by_panel.loc["pac"]
    return {
        "coverage, peers' default": by_panel.loc[
            "conformal_distribution", "coverage"
        ].mean(),
        "coverage, peers' better rule": by_panel.loc[PEER, "coverage"].mean(),
        'coverage, "marginal"': marginal["coverage"].mean(),
        'Winkler, "marginal"': marginal["winkler"].mean(),
        'risk, "pac"': pac["short"].mean(),
        'Winkler, "pac"': pac["winkler"].median(),
    }


def forecast_tables():
    for (target, layout, cutoffs), rows in _results().groupby(
        ["target", "layout", "cutoffs"], sort=False
    ):
        yield {"intervals for": target, "cutoffs": f"{cutoffs} {layout}"} | _figures(rows)


def _span(rows, kind):
    shares = rows.filter(regex=f"^{kind} ").mean().dropna()
    return f"{shares.min():.3f} to {shares.max():.3f}"


def forecast_tables_panels():
    for panel, rows in _results().groupby("panel", sort=False):
        own = rows.query("method == 'marginal' and target == 'steps'")
        short = rows.query("method == 'pac'").groupby("target", sort=False)["short"].mean()
        yield {
            "panel": panel,
            "coverage by step": _span(own, "step"),
            "coverage by size": _span(own, "fifth"),
            **{f"risk for {target}": share for target, share in short.items()},
        }


def forecast_tables_levels():
    for level in (0.8, 0.95):
        for target, rows in _results(level).groupby("target", sort=False):
            yield {"level": level, "intervals for": target} | dict(
                [*_figures(rows).items()][1:]
            )


def forecast_tables_simulated():
    for (world, cutoffs), rows in read("forecast_tables_simulated").groupby(
        ["world", "cutoffs"], sort=False
    ):
        rows = rows.set_index("method")
        yield {
            "simulation": world,
            "cutoffs": cutoffs,
            'coverage, "marginal"': rows.loc["marginal", "coverage"],
            'risk, "pac"': rows.loc["pac", "short"],
        }


def forecast_tables_long():
    for panel, rows in read("forecast_tables_long").groupby("panel", sort=False):
        marginal, pac = (rows[rows["guarantee"] == each] for each in ("marginal", "pac"))
        yield {"panel": panel} | {
            name: "{:.2f} ({:.2f})".format(*values)
            for name, values in {
                'coverage, "marginal"': marginal["coverage"],
                "coverage of the worst series and step": marginal["lowest"],
                'Winkler, "marginal"': marginal["winkler"],
                'risk, "pac"': pac["short"],
                'Winkler, "pac"': pac["winkler"],
            }.items()
        }


def forecast_tables_speed():
    for (values, ids), rows in read("forecast_tables_speed").groupby(["values", "ids"]):
        small, large = rows.sort_values("series").itertuples()
        yield {
            "table": f"{values}, with {ids} as ids",
            "time of fit / time of sort": f"{large.fit / large.sort:.1f}",
            "growth for 10 times the series": f"{large.fit / small.fit:.1f}",
        }


def _retail(name):
    table = read(name).eval("winkler = winkler / peer")
    return table.groupby(["panel", "guarantee", "level"], sort=False)


def forecast_tables_sparse():
    groups = _retail("forecast_tables_sparse")
    means, reach = groups[["winkler", "coverage"]].mean(), groups["reach"].max()
    for panel in means.index.unique("panel"):
        scores = means.loc[panel, "winkler"]
        yield {
            "panel": panel,
            "Winkler at 80%": scores["marginal", 0.8],
            "at 95%": scores["marginal", 0.95],
            'at 95%, "pac"': scores["pac", 0.95],
            "coverage at 80%": means.loc[(panel, "marginal", 0.8), "coverage"],
            "largest bound / largest value": reach[panel].max(),
        }


def forecast_tables_promotions():
    groups = _retail("forecast_tables_promotions")
    means, reach = groups.mean(numeric_only=True), groups["reach"].max()
    for (panel, level), row in means.xs("marginal", level="guarantee").iterrows():
        yield {
            "fitted": panel,
            "level": level,
            "coverage": row["coverage"],
            "coverage in advertised weeks": row["promoted"] / row["promotions"],
            "Winkler": row["winkler"],
            'risk, "pac"': means.loc[(panel, "pac", level), "short"],
            "largest bound / largest value": reach[panel, "marginal", level],
        }


def forecast_tables_quantiles():
    for row in read("forecast_tables_quantiles").itertuples():
        yield {"panel": row.panel, "pinball loss / the peers'": row.skbeta / row.peer}


def forecast_tables_ablation():
    words = {
        "smooth": "Winkler {winkler:.3f}, coverage {coverage:.3f}",
        "sparse": "Winkler {winkler:.3f}, largest bound {reach:.1f}",
        "risk": "lowest coverage {coverage:.3f}, risks {risks}",
    }
    for row in read("forecast_tables_ablation").to_dict("records"):
        risks = ", ".join(f"{row[key]:.2f}" for key in row if key.startswith("short"))
        result = words[row["where"]].format(**row, risks=risks)
        yield {"tried on": row["where"], "change": row["changed"], "result": result}


def draw_forecast_tables():
    """Coverage of each panel with 3 to 5 cutoffs, by skbeta and by the peers"""
    rows = _results().query("cutoffs <= 5 and target == 'steps'")
    figure, (ax,) = panels(2 * rows["panel"].nunique())
    shares = rows.groupby(["panel", "layout", "method"])["coverage"].mean().unstack()
    columns = {
        'skbeta, "marginal"': (OURS, shares["marginal"]),
        "peers": (OTHER, shares[PEER]),
    }
    dots(ax, shares.index.map(", ".join), columns, xlabel="Coverage", line=0.9)
    return figure


SUMMARIES = {
    each.__name__: each
    for each in (
        forecast_tables,
        forecast_tables_panels,
        forecast_tables_levels,
        forecast_tables_simulated,
        forecast_tables_long,
        forecast_tables_speed,
        forecast_tables_sparse,
        forecast_tables_promotions,
        forecast_tables_quantiles,
        forecast_tables_ablation,
    )
}
PICTURES = {"forecast_tables": draw_forecast_tables}
