"""The scenario in words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from regfrt.report import Table
from regfrt.report.context import Context
from regfrt.simulation.generators import Curve, Normal, Resample, SimulatedCovariate, Uniform
from regfrt.simulation.resolved_scenario import Plan
from regfrt.simulation.scenario import generator_of
from regfrt.spec import Spec
from regfrt.spec.analyses import Inference
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.values import spell
from regfrt.support.numbers import count, percent, stated
from regfrt.support.text import counted, listed

SIZES = ["treated", "control", "external"]


def scale(plan: Plan) -> str:
    """The name of the scale on which the effect is added, and the hidden bias subtracted."""
    return (plan.pool or generator_of(plan.endpoint)).scale


def level(plan: Plan) -> str:
    """The significance level in words, for each analysis separately if they differ."""
    return Context(plan.spec).level(plan.spec.analyses)


def levels_in_words(plan: Plan, words: Callable[[Inference], str]) -> str:
    return Context(plan.spec).said_of(plan.spec.analyses, words)


def cell_words(values: Mapping[Any, Any], keys: Sequence[str]) -> str:
    """The coordinates `keys` of a cell in words, such as `50/25/50 subjects, hidden bias 2`."""
    words = []
    if "treated" in keys:
        words.append("/".join(count(values[key]) for key in SIZES) + " subjects")
    words += [
        f"{key.replace('_', ' ')} {(percent if key == 'biased_share' else _brief)(values[key])}"
        for key in keys
        if key not in SIZES
    ]
    return ", ".join(words)


def varied(plan: Plan) -> list[str]:
    """The columns of the table in which the cells of the grid differ."""
    keys = ["biased_share", "hidden_bias", "effect"]
    keys = [key for key in keys if len({getattr(cell, key) for cell in plan.cells}) > 1]
    return SIZES + keys if len(plan.scenario.grid.sizes) > 1 else keys


def population(plan: Plan) -> str:
    """The number of simulated trials and the coordinates that all cells share, in words."""
    first = plan.cells[0]._asdict()
    shared = cell_words(first, [key for key in first if key not in varied(plan)])
    trials = f"{count(plan.scenario.replicates)} simulated trials in each cell"
    return f"{trials}; {shared}" if shared else trials


def grid(plan: Plan) -> list[tuple[str, str]]:
    scenario, values = plan.scenario, plan.scenario.grid
    sizes = ["/".join(count(number) for _, number in groups) for groups in values.sizes]
    return [
        ("Treated/control/external", listed(sizes)),
        ("Effect", _numbers(dict.fromkeys(cell.effect for cell in plan.cells))),
        ("Hidden bias", _numbers(values.hidden_bias)),
        ("Biased share", listed(map(percent, values.biased_share))),
        ("Trials in each cell", count(scenario.replicates)),
        ("Draws in each test", count(plan.spec.inference.draws)),
        ("Seed", str(scenario.seed)),
    ]


def generator(plan: Plan) -> list[str]:
    """Paragraphs on where the subjects come from."""
    model = plan.scenario.generator
    shifts = (
        f"Treatment adds the effect to the {scale(plan)}. The hidden bias is subtracted from it "
        "in a random share of the external controls; nothing in the data marks them."
    )
    if studies := plan.studies:
        shifts = (
            f"Treatment adds the effect to the {scale(plan)}. The external controls are "
            f"{count(int(sum(studies.subjects)))} subjects, known by the summaries of their "
            "studies. Those are the same in every trial, and the hidden bias is a drift from "
            f"them: it is added to the {scale(plan)} in both arms of the trial."
        )
    if arms := plan.scenario.arms:
        each = (
            f"{stated(arm.effect)} and {stated(arm.size)} for {spell(arm.name)}" for arm in arms
        )
        shifts += (
            " The trial has several active arms, whose effects and sizes are these multiples of "
            f"those shown for the treated: {'; '.join(each)}."
        )
    if isinstance(model, Resample):
        return [_resampling(plan), shifts]
    sentences = [model.in_words()]
    if model.curves:
        terms = " + ".join(map(_curve, model.curves))
        sentences.append(f"The linear predictor also holds {terms}, less its mean in the trial.")
    if model.clusters:
        sentences.append(
            f"Trial subjects come in clusters of {model.clusters.size}, whose normal intercepts "
            f"have the standard deviation {stated(model.clusters.sd)}."
        )
    if model.sharp_null and any(covariate.modifier for covariate in model.covariates):
        shifts += " Where the effect is 0, the modifiers are 0 too."
    return [" ".join(sentences), shifts]


def losses(plan: Plan) -> str:
    chances, handling = plan.scenario.losses, plan.endpoint.missing
    planned = plan.frozen.endpoints.values() if plan.frozen else ()
    events = ""
    if any(endpoint.intercurrent_events for endpoint in planned):
        events = (
            "Intercurrent events are not simulated: the outcome is as their strategies leave it. "
        )
    for name, shares in plan.scenario.analysis_sets.items():
        events += (
            f"The analysis set {name} holds {percent(shares.treated)} of the treated and "
            f"{percent(shares.control)} of the controls, chosen at random. "
        )
    if plan.spec.sources_of(plan.spec.primary.endpoint):
        return f"{events}The outcome is missing for those who leave before the last visit."
    if chances is None:
        return f"{events}No subject is without an outcome."
    then = "Those subjects are not analysed."
    if isinstance(handling, StatedValue):
        then = f"The value {stated(handling.value)} is imputed, which the true effect ignores."
    return (
        f"{events}An outcome is missing at random for {percent(chances.treated)} of the treated, "
        f"{percent(chances.control)} of the trial's controls and {percent(chances.external)} "
        f"of the external ones. {then}"
    )


def covariates(plan: Plan) -> Table | None:
    model = plan.scenario.generator
    if isinstance(model, Resample) or not model.covariates:
        return None
    notes = [
        "Slope: in the outcome's linear predictor. Modifier: added to the slope by treatment. Both "
        "multiply the distance from the trial's mean. Selection: in the log odds of being in the "
        "trial. Distributions are those of trial and external subjects together."
    ]
    rows, slopes, squares = [], [], []
    for covariate in model.covariates:
        name = covariate.name
        numbers = map(stated, (covariate.slope, covariate.modifier, covariate.selection))
        rows.append([name, _distribution(covariate), *numbers, _adjustment(plan.spec, name)])
        if covariate.external_slope is not None:
            slopes.append(f"{stated(covariate.external_slope)} for {name}")
        if covariate.selection_square:
            squares.append(f"{stated(covariate.selection_square)} for {name}")
    if slopes:
        notes.append(f"Among the external controls the slope is {listed(slopes)}.")
    if squares:
        notes.append(f"In the selection, the square has the coefficient {listed(squares)}.")
    if model.correlation:
        notes.append(
            f"Neighbours in this list have normal scores with the correlation "
            f"{stated(model.correlation)}; for covariates k places apart it is raised to the k."
        )
    return Table(
        title="Simulated covariates",
        columns=["Covariate", "Distribution", "Slope", "Modifier", "Selection", "Adjusted for"],
        rows=rows,
        align="llcccc",
        footnotes=notes,
    )


def _adjustment(spec: Spec, name: str) -> str:
    """Whether a simulated analysis adjusts for the covariate, or else the design balances it."""
    if any(name in spec.adjusted_for(analysis) for analysis in spec.analyses):
        return "Yes"
    column = spec.covariates[name].column if name in spec.covariates else name
    return "By the design" if column in spec.randomization.balanced() else "No"


def _numbers(values: Iterable[float]) -> str:
    return listed(map(_brief, values))


def _brief(value: float) -> str:
    """Format a number to six significant digits, since an effect found at a boundary has more."""
    return stated(float(f"{value:.6g}"))


def _curve(curve: Curve) -> str:
    form = {"linear": "{}", "square": "({})²", "absolute": "|{}|", "sine": "sin({})"}

    def times(factor: float, term: str) -> str:
        return term if factor == 1 else f"{stated(factor)} {term}"

    inner = times(curve.frequency, " \N{MULTIPLICATION SIGN} ".join(curve.of))
    return times(curve.coefficient, form[curve.shape].format(inner))


def _distribution(covariate: SimulatedCovariate) -> str:
    if isinstance(covariate, Uniform):
        return f"Uniform from {stated(covariate.min)} to {stated(covariate.max)}"
    if isinstance(covariate, Normal):
        return f"Normal, mean {stated(covariate.mean)}, SD {stated(covariate.sd)}"
    return f"Levels from 0, with probabilities {_numbers(covariate.probabilities)}"


def _resampling(plan: Plan) -> str:
    assert plan.pool is not None
    pool, source = plan.pool, getattr(plan.scenario.generator, "trial_source", None)
    drawn = f"drawn {'with' if pool.replacement else 'without'} replacement from the "
    drawn += counted(pool.size, "subject")
    text = f"Trial subjects and external controls alike are {drawn} of all external sources."
    if pool.registry:
        text = (
            f"Trial subjects are {drawn} of {source}, and external controls likewise from the "
            f"{count(pool.registry.size)} of the other sources."
        )
    return f"{text} {pool.words}".strip()
