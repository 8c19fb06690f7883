"""Rewrite the tables of the docs from the result tables in this folder.

Each `<name>.csv` here is the `operating_characteristics.csv` of `specs/simulation/<name>.yaml`,
unless a program of that name writes it.

    python validation/simulation/make_tables.py
"""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).resolve().parent
PAGES = [
    FOLDER.parents[1] / "docs" / "evidence" / name for name in ("paper-study.md", "simulations.md")
]

NULL, POWER = "type I error", "power"
EXACT, TUNED, ASYMPTOTIC = (
    f"reject_{kind}_two_sided" for kind in ("exact", "tuned_once", "asymptotic")
)
MSE_CHANGE = {"MSE change": ("selective", "mse_ratio", POWER)}
PLAIN = ("bias", "threshold", "exact_ci_width", "trial_size", "borrowed")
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
    if column == "events":  # Its error is that of the trial's size.
        return f"{value:.0f}"
    if column in PLAIN:
        decimals = 0 if column in ("trial_size", "borrowed") else 2
        return f"{value:z.{decimals}f} ({error:.{decimals}f})"
    return f"{100 * value:.1f} ({100 * error:.1f})"


def label(value):
    return value if isinstance(value, str) else f"{value:g}"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    return re.sub(r"(?<= )-(?=\d)", "\N{MINUS SIGN}", text)


def by_cell(table, columns, keys=("b",)):
    """A row for each cell. A column is a heading and (analysis, characteristic, kind of cell)."""
    rows = []
    for values, cell in table.groupby(list(keys), sort=False):
        found = {(row["analysis"], row["rejection_is"]): row for _, row in cell.iterrows()}
        figures = [
            figure(found[name, kind], column) if (name, kind) in found else ""
            for name, column, kind in columns.values()
        ]
        rows.append([label(value) for value in values] + figures)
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


def paper_level():
    retuned = read("retuned-level").query("analysis == 'retuned'")
    columns = both_sides(without(tests(NULL), "None", "Full"))
    columns |= both_sides(of(EXACT, NULL, {"Retuned": "retuned"}))
    return by_cell(pd.concat([read("level"), retuned]), columns)


def selection():
    columns = of("bias", POWER, {"Bias, full": "full", "Bias": "selective"}) | MSE_CHANGE
    columns |= of("threshold", POWER, {"Threshold": "selective"})
    columns |= of("share_of_biased_borrowed", POWER, {"Biased": "selective"})
    methods = {"Full": "full", "Selective": "selective", "Lasso": "adaptive-lasso"}
    return by_cell(read("paper-50", "paper-lasso-50"), columns | of(ASYMPTOTIC, NULL, methods))


def settings():
    biases = {
        "paper-300": [0, 3, 8],
        "paper-correlated": [0, 3, 8],
        "paper-as-printed": [0, 2],
        "negative-bias": [-2],
        "constant-effect": [0, 2],
        "skewed": [0, 2],
        "binary": [-2, 0, 2],
    }
    parts = [read(part).assign(Part=f"`{part}`").query(f"b in {b}") for part, b in biases.items()]
    columns = both_sides(without(tests(POWER), "Tuned once")) | MSE_CHANGE
    return by_cell(pd.concat(parts), columns, keys=("Part", "b"))


def stress():
    """A row for each stress, over all of its cells."""
    sys.path.insert(0, str(FOLDER))
    study, table = runpy.run_path(str(FOLDER / "stress.py")), read("stress")
    promised = study["promises"](table)
    promised["rate"] = 100 * promised["errors"] / promised["trials"]

    def worst(found, everything):
        """Of all trials, and then of those that carry no warning."""
        if found.empty:
            return ""
        return f"{(100 * everything / found['trials']).max():.1f} / {found['rate'].max():.1f}"

    def pooled(found):
        return f"{100 * found['errors'].sum() / found['trials'].sum():.1f}" if len(found) else ""

    rows = []
    for name, found in promised.groupby("stress", sort=False):
        tests = found.query("promise in ['greater', 'less']")
        exact, approximate = (tests[(tests["allowed"] < study["LEVEL"]) == kind] for kind in (1, 0))
        rejected = approximate["greater"].where(
            approximate["promise"] == "greater", approximate["less"]
        )
        selective = found["method"].str.contains("conformal|adaptive_lasso")
        intervals = found[(found["promise"] == "coverage") & ~selective]
        ratios, own = intervals.query("trials >= 1000")["se_ratio"], table.query("stress == @name")
        rows.append(
            [
                f"`{name}`",
                study["STRESSES"][name].words,
                pooled(exact),
                worst(approximate, rejected),
                worst(
                    intervals.query("trials >= 1000"), intervals.query("trials >= 1000")["missed"]
                ),
                f"{ratios.min():.2f} to {ratios.max():.2f}",
                f"{100 * own['warned'].sum() / own['watched'].sum():.0f}",
                f"{100 * own['withheld'].sum() / own['trials'].sum():.0f}",
                pooled(found.query("promise == 'alarms'")),
            ]
        )
    header = ["Stress", "Setting", "Exact tests", "Approximate tests", "Intervals that miss"]
    return markdown([*header, "SE over spread", "Warned", "Withheld", "False alarms"], rows)


def by_row(table, columns, keys):
    """A row for each of the table's, with `columns` by heading."""
    rows = [
        [
            *(label(row[key]) for key in keys.values()),
            *(figure(row, one) for one in columns.values()),
        ]
        for _, row in table.iterrows()
    ]
    return markdown([*keys, *columns], rows)


def power():
    table = read("power").rename(columns={"setting": "Setting"}).assign(rejection_is=POWER)
    table["Setting"] = "`" + table["Setting"] + "`"
    names = ["aipw", "conformal", "ancova", "prognostic", "normal-scores", "limit"]
    columns = of("reject_greater", POWER, {f"`{name}`": name for name in names})
    columns |= of("coverage", POWER, {"Coverage": "prognostic"})
    return by_cell(table, columns, keys=("Setting",))


def visits():
    rows = []
    for setting, own in read("visits").groupby("setting", sort=False):
        rates = own[["greater", "less"]].max(axis=1)
        errors = (rates * (1 - rates) / own["trials"]) ** 0.5
        figures = (
            f"{100 * one:.1f} ({100 * error:.1f})" for one, error in zip(rates, errors, strict=True)
        )
        rows.append([setting, f"{100 * own['left'].iloc[0]:.0f}", *figures])
    tests = ["Completers", "Usual t", "Model's SE", "Sandwich", "Sandwich, prognostic"]
    return markdown(["Setting", "Leave", *tests], rows)


def doses():
    def cell(rate, trials):
        return f"{100 * rate:.1f} ({100 * (rate * (1 - rate) / trials) ** 0.5:.1f})"

    rows = [
        [one.setting, *(cell(rate, one.trials) for rate in (one.unadjusted, one.holm, one.dunnett))]
        for one in read("doses").itertuples()
    ]
    return markdown(["Setting", "Unadjusted", "Holm", "Dunnett"], rows)


def looks():
    table = read("looks")
    keys = {
        "Analysis": "analysis",
        "Treated": "treated",
        "Controls": "control",
        "Effect": "effect",
        "b": "b",
    }
    columns = {
        "Normal boundaries": "reject_asymptotic_less",
        "Exact": "reject_less",
        "Coverage": "coverage",
    }
    return by_row(table.round({"effect": 2}), columns, keys | {"Trials": "replicates"})


def prognostic_level():
    parts = [
        read(name).assign(name=f"`{name}`") for name in ("prognostic-level", "prognostic-variances")
    ]
    keys = {"Scenario": "name", "Treated": "treated", "Controls": "control", "b": "b"}
    columns = {"Greater": "reject_greater", "Less": "reject_less", "Coverage": "coverage"}
    return by_row(pd.concat(parts), columns, keys)


def sizes(name):
    table = read(f"{name}.sizes").query("found")
    columns = {"Subjects": "trial_size", "Events": "events"}
    columns = {heading: one for heading, one in columns.items() if table[one].notna().any()}
    return by_row(table, columns, {"Analysis": "analysis"})


def by_analysis(name, columns):
    """A row for each analysis. A column is a heading and (characteristic, kind of cell)."""
    rows = []
    for analysis, own in read(name).groupby("analysis", sort=False):
        found = own.set_index("rejection_is")
        rows.append([analysis, *(figure(found.loc[kind], one) for one, kind in columns.values())])
    return markdown(["Analysis", *columns], rows)


def under_drift(study, side="greater", more=()):
    table = read(study).round({"b": 2})
    names = {name: name for name in table["analysis"].unique()}
    shown = table.query("effect == 0 or b <= 0").sort_values(["effect", "b"], kind="stable")
    columns = of(f"reject_{side}", "", names) | dict(more)
    return by_cell(shown.assign(rejection_is=""), columns, ("effect", "b"))


def worst_errors():
    table = read("assumptions").query("effect > 0 and b == 0").dropna(subset="worst_error")
    columns = {
        "Power without bias": "reject_greater",
        "Worst type I error": "worst_error",
        "The trial alone at that error": "power_alone_at_worst_error",
    }
    return by_row(table, columns, {"Analysis": "analysis"})


def level_and_power():
    methods = {"None": "no-borrowing", "Full": "full", "Selective": "selective"}
    methods |= {f"{name}, studentised": f"{one}-studentized" for name, one in methods.items()}

    covered = {"Coverage": ("coverage", POWER)}
    less = {"Type I error": ("reject_less", NULL), "Power": ("reject_less", POWER)}
    both = {"Greater": ("reject_greater", NULL), "Less": ("reject_less", NULL)}
    return {
        "stress": stress(),
        "unequal-variances": by_cell(
            read("unequal-variances"), of("reject_greater", NULL, methods)
        ),
        "visits": visits(),
        "doses": doses(),
        "hochberg": by_row(
            read("hochberg").query("analysis == 'high'"),
            {"Family-wise error": "familywise_error"},
            {"Effect of the highest dose": "effect"},
        ),
        "looks": looks(),
        "power": power(),
        "prognostic-level": prognostic_level(),
        "prognostic-sizes": sizes("prognostic"),
        "hazard-ratio": by_analysis("hazard-ratio", less | covered),
        "hazard-ratio-sizes": sizes("hazard-ratio"),
        "unequal-censoring": by_analysis(
            "unequal-censoring", both | {"Bias": ("bias", POWER)} | covered
        ),
        "assumptions": under_drift("assumptions"),
        "pooled-hazards": under_drift(
            "pooled-hazards",
            "less",
            {"pooled, asymptotic": ("pooled", "reject_asymptotic_less", "")},
        ),
        "longer-follow-up": by_analysis(
            "longer-follow-up", less | {"Bias": ("bias", NULL), "Borrowed": ("borrowed", NULL)}
        ),
        "published": under_drift("published"),
        "worst-errors": worst_errors(),
        "at-the-bound": by_row(
            read("at-the-bound"),
            {"Type I error": "reject_greater", "Coverage": "coverage"},
            {"External controls": "external"},
        ),
    }


def paper_study():
    thresholds = {f"At {at}": f"threshold-{at}" for at in (0.4, 0.6, 0.8)}
    power = tests(POWER) | of(EXACT, POWER, thresholds)
    others = {"None": "no-borrowing", "Retuned": "retuned", "Lasso": "adaptive-lasso"}
    shown = read("paper-50").query("b in [0, 1, 2, 3, 4, 8]")
    return {
        "headline": headline(),
        "level": paper_level(),
        "selection": selection(),
        "power-50": by_cell(shown, power),
        "one-sided-50": by_cell(shown, one_sided(power)),
        "retuned-power": by_cell(read("retuned-power"), both_sides(of(EXACT, POWER, others))),
        "settings": settings(),
        "intervals": intervals(),
    }


def pages():
    """Each page, with the table under each `<!-- name -->` made afresh."""
    found = paper_study() | level_and_power()
    return {
        page: re.sub(
            r"<!-- ([\w-]+) -->\n(?:\|.*\n)*",
            lambda match: f"<!-- {match[1]} -->\n{found[match[1]]}\n",
            page.read_text(encoding="utf-8"),
        )
        for page in PAGES
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
