"""Rewrite the tables of docs/paper-study.md from the result tables in this folder.

Each `<name>.csv` here is the `operating_characteristics.csv` of `specs/simulation/<name>.yaml`.

    python validation/simulation/make_tables.py
"""

import re
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parents[1] / "docs" / "paper-study.md"

NULL, POWER = "type I error", "power"
EXACT, TUNED, ASYMPTOTIC = (
    f"reject_{kind}_two_sided" for kind in ("exact", "tuned_once", "asymptotic")
)
MSE_CHANGE = {"MSE change": ("selective", "mse_ratio", POWER)}
PLAIN = ("bias", "mse", "threshold", "borrowed", "exact_ci_width")
"""Shown as they are. Ratios are shown as changes in percent, and all else in percent."""


def read(*parts):
    tables = [pd.read_csv(FOLDER / f"{part}.csv") for part in parts]
    return pd.concat(tables).rename(columns={"hidden_bias": "b"})


def figure(row, column):
    value, error = row[column], row[f"{column}_mcse"]
    if pd.isna(value):
        return ""
    if column.endswith("_ratio"):
        return f"{100 * value - 100:+z.0f} ({100 * error:.0f})"
    if column in PLAIN:
        decimals = {"borrowed": 1, "mse": 3}.get(column, 2)
        return f"{value:z.{decimals}f} ({error:.{decimals}f})"
    return f"{100 * value:.1f} ({100 * error:.1f})"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    return re.sub(r"(?<= )-(?=\d)", "\N{MINUS SIGN}", text)


def by_cell(table, columns, keys=("b",)):
    """A row for each cell. A column is a heading and (analysis, characteristic, kind of cell)."""
    rows = []
    for values, cell in table.groupby(list(keys)):
        found = {(row["analysis"], row["rejection_is"]): row for _, row in cell.iterrows()}
        figures = [figure(found[name, kind], column) for name, column, kind in columns.values()]
        rows.append([f"{value:g}" for value in values] + figures)
    return markdown([*keys, *columns], rows)


def tests(kind):
    return {
        "None": ("no-borrowing", EXACT, kind),
        "Full": ("full", EXACT, kind),
        "Tuned once": ("selective", TUNED, kind),
        "Combined": ("selective", EXACT, kind),
    }


def one_sided(columns, suffix=""):
    return {
        heading + suffix: (name, column.replace("two_sided", "greater"), kind)
        for heading, (name, column, kind) in columns.items()
    }


def both_sides(columns):
    return columns | one_sided(columns, ", one-sided")


def without(columns, *headings):
    return {heading: column for heading, column in columns.items() if heading not in headings}


def of(column, kind, analyses):
    """The same characteristic of several analyses, which are given by heading."""
    return {heading: (name, column, kind) for heading, name in analyses.items()}


def headline():
    table = read("paper-50").query("rejection_is == @POWER").set_index(["analysis", "b"])

    def span(analysis, column, biases):
        rows = table.loc[analysis].loc[biases]
        ends = (rows.loc[at] for at in (rows[column].idxmin(), rows[column].idxmax()))
        return " to ".join(dict.fromkeys(figure(end, column) for end in ends))

    every, full, tuned = list(range(1, 9)), "reject_exact_ratio", "reject_tuned_once_ratio"
    published = [
        ("Full", "MSE", "mse_ratio", [0], "-42"),
        ("Full", "Power", full, [0], "+46"),
        ("Full", "MSE", "mse_ratio", every, "up to +454"),
        ("Full", "Power", full, every, "down to -51"),
        ("Selective", "MSE", "mse_ratio", [0], "-20"),
        ("Selective", "Power", tuned, [0], "+45"),
        ("Selective", "MSE", "mse_ratio", [1, 2], "+1 to +18"),
        ("Selective", "MSE", "mse_ratio", every[2:], "-16 to -13"),
        ("Selective", "Power", tuned, [2, 3, 4], "-20 to -7"),
        ("Selective", "Power", tuned, [1, 5, 6, 7, 8], "+13 to +36"),
    ]
    rows = [
        [method, name, ", ".join(map(str, biases)), stated, span(method.lower(), column, biases)]
        for method, name, column, biases, stated in published
    ]
    return markdown(["Borrowing", "Change in", "b", "Paper (%)", "regfrt (%)"], rows)


def intervals():
    columns = ["exact_ci_coverage", "exact_ci_width", "exact_ci_unbounded", "exact_ci_broken"]
    rows = [
        [
            f"`{row['analysis']}`",
            f"{row['b']:g}",
            *(figure(row, one) for one in [*columns, "coverage"]),
        ]
        for _, row in read("interval-fixed", "interval-tuned").iterrows()
    ]
    header = ["Analysis", "b", "Coverage", "Width", "Unbounded", "Broken", "Asymptotic coverage"]
    return markdown(header, rows)


def paper(external):
    table = read(f"paper-{external}", f"paper-lasso-{external}")
    estimates = of("bias", POWER, {"Bias, full": "full", "Bias": "selective"})
    estimates |= of("mse_ratio", POWER, {"MSE change, full": "full"}) | MSE_CHANGE
    for heading, column in (
        ("Threshold", "threshold"),
        ("Borrowed", "borrowed"),
        ("Of the biased", "share_of_biased_borrowed"),
    ):
        estimates[heading] = ("selective", column, POWER)
    thresholds = {f"At {at}": f"threshold-{at}" for at in (0.4, 0.6, 0.8)}
    fixed = of(EXACT, POWER, thresholds)
    methods = {"None": "no-borrowing", "Full": "full", "Selective": "selective"}
    asymptotic = of(ASYMPTOTIC, NULL, methods | {"Lasso": "adaptive-lasso"})
    asymptotic |= of("mse", POWER, {"MSE, selective": "selective", "MSE, lasso": "adaptive-lasso"})
    return {
        f"estimates-{external}": by_cell(table, estimates),
        f"power-{external}": by_cell(table, tests(POWER) | fixed),
        f"errors-{external}": by_cell(table, tests(NULL) | of(EXACT, NULL, thresholds)),
        f"asymptotic-{external}": by_cell(table, asymptotic),
        f"one-sided-{external}": by_cell(table, one_sided(tests(POWER) | fixed)),
    }


def tables():
    model = {"Model, none": "no-borrowing", "Model, full": "full"}
    curves = tests(POWER) | of("approximate_power_two_sided", POWER, model)
    level = of(EXACT, NULL, {"Type I, combined": "selective"})
    brief = both_sides(without(tests(POWER), "Tuned once")) | MSE_CHANGE
    retuned = {
        kind: without(tests(kind), "Full") | of(EXACT, kind, {"Retuned": "retuned"})
        for kind in (NULL, POWER)
    }
    retuned[POWER] |= of(EXACT, POWER, {"Lasso": "adaptive-lasso"})
    scores = of(EXACT, POWER, {"Combined, quantile": "selective-quantile"})
    scores |= of("bias", POWER, {"Bias": "selective", "Bias, quantile": "selective-quantile"})
    return {
        "headline": headline(),
        **paper(50),
        **paper(300),
        "curves": by_cell(read("paper-power"), curves, keys=("b", "effect")),
        "correlated": by_cell(read("paper-correlated"), both_sides(tests(POWER)) | level),
        "as-printed": by_cell(read("paper-as-printed"), tests(POWER) | MSE_CHANGE),
        "level": by_cell(read("level"), both_sides(tests(NULL))),
        "retuned-level": by_cell(read("retuned-level"), both_sides(retuned[NULL])),
        "retuned-power": by_cell(read("retuned-power"), retuned[POWER]),
        "retuned-one-sided": by_cell(read("retuned-power"), one_sided(retuned[POWER])),
        "negative": by_cell(read("negative-bias"), brief),
        "constant": by_cell(read("constant-effect"), brief),
        "skewed": by_cell(read("skewed"), brief | level),
        "scores": by_cell(read("skewed"), scores),
        "binary": by_cell(read("binary"), brief | level),
        "intervals": intervals(),
    }


def page():
    """The page with each table under its `<!-- name -->` made afresh."""
    found = tables()
    return re.sub(
        r"<!-- ([\w-]+) -->\n(?:\|.*\n)*",
        lambda match: f"<!-- {match[1]} -->\n{found[match[1]]}\n",
        PAGE.read_text(encoding="utf-8"),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
