"""The spec's settings in the words of the documents."""

import re
from collections.abc import Iterable, Iterator

from regfrt.results import AnalysisResult, Stage
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis, Inference, Mmrm
from regfrt.spec.deciding import DecidingTest
from regfrt.spec.estimator import INFLUENCE, Estimator
from regfrt.spec.guarantee import GUARANTEES, Guarantee
from regfrt.spec.interim import PowerFamily, Spending
from regfrt.support.numbers import count, percent, stated

EXTERNAL = "External controls"
GROUPS = {"treated": "Trial treated", "control": "Trial control", "external": EXTERNAL}
BRIEF: dict[Guarantee, str] = GUARANTEES | {
    "exact_if_constant_effect": "exact if constant",
    "exact_if_set_unaffected": "exact if set unaffected",
    "exact_if_constant_and_set_unaffected": "exact if constant, set unaffected",
}
"""The guarantees, as short as a narrow column needs them."""
CONFORMAL_METHODS = {"split": "split", "cv+": "CV+", "jackknife+": "jackknife+", "full": "full"}
LEARNERS = {
    "random_forest": "random forest",
    "gradient_boosting": "gradient boosting",
    "lasso": "lasso",
}
DESIGNS = {
    "complete": "Complete randomization",
    "bernoulli": "Simple randomization",
    "stratified": "Stratified randomization",
    "permuted_blocks": "Permuted blocks",
    "matched_pairs": "Matched pairs",
    "clusters": "Cluster randomization",
    "biased_coin": "Efron's biased coin",
    "minimisation": "Pocock-Simon minimisation",
    "assignment_file": "Assignments from the trial's randomization system",
}
STATISTICS = {"studentized": "studentised statistic", "normal_scores": "test on normal scores"}
STRUCTURES = {
    "unstructured": "unstructured",
    "toeplitz": "Toeplitz",
    "autoregressive": "first-order autoregressive",
    "compound_symmetry": "compound-symmetric",
    "independent": "independent",
}
DEGREES_OF_FREEDOM = {"kenward_roger": "Kenward-Roger", "satterthwaite": "Satterthwaite"}
SPENDING = {"obrien_fleming": "O'Brien-Fleming", "pocock": "Pocock"}
DECISIONS = {
    "continue": "Continue",
    "efficacy": "Rejected",
    "futility": "Futile",
    "not_rejected": "Not rejected",
}
MULTIPLICITY = {
    "fixed_sequence": "fixed-sequence procedure",
    "holm": "Holm procedure",
    "hochberg": "Hochberg procedure",
    "dunnett": "closed Dunnett test",
    "graph": "graphical procedure",
    "co_primary": "intersection-union test",
}


def with_unit(text: str, unit: str | None) -> str:
    """Append `(unit)` to `text`, unless it has the unit already, as in `mean to 3 years`."""
    said = not unit or f"({unit})" in text or re.search(rf"\d {re.escape(unit)}$", text)
    return text if said else f"{text} ({unit})"


def moment(time: str) -> str:
    """Format an ISO 8601 time of the ledger, to the second."""
    return f"{time[:10]} {time[11:19]} UTC"


def sidedness(inference: Inference) -> str:
    if inference.alternative == "two_sided":
        return "two-sided"
    return f"one-sided ({inference.alternative})"


def level(inference: Inference) -> str:
    """The significance level in words, such as `two-sided 5% significance level`."""
    sides = "two-sided" if inference.alternative == "two_sided" else "one-sided"
    return f"{sides} {percent(inference.alpha)} significance level"


def stage(spec: Spec, look: Stage) -> str:
    """Describe a look, as in `Look 1 of 3, with 52 of the 100 planned events (52%)`."""
    plan = spec.interim
    assert plan
    early = ", and so the last" if look.last and look.number < len(plan.looks) else ""
    return (
        f"Look {look.number} of {len(plan.looks)}, with {count(look.reached)} of the "
        f"{count(plan.planned)} planned {plan.information} ({percent(look.information, 0)}){early}"
    )


def spending(function: Spending) -> str:
    if isinstance(function, PowerFamily):
        return f"power spending function with the exponent {stated(function.power)}"
    return f"{SPENDING[function]}-type spending function"


def posterior_rule(inference: Inference) -> str:
    """The Bayesian decision rule, to follow `the posterior probability of the alternative`."""
    sides = ", on either side," if inference.alternative == "two_sided" else ""
    return f"{sides} reaches {stated(1 - inference.two_sided_alpha / 2)}"


def method(test: DecidingTest) -> str:
    """Name the borrowing and the estimator of the analysis that `test` decides."""
    return f"{test.analysis.traits.name}{test.suffix}, {test.estimator.name}"


def brief_method(test: DecidingTest) -> str:
    """Name the estimator with any borrowing and imputation, to follow the start of a sentence."""
    analysis, name = test.analysis, test.estimator.name
    if analysis.traits.scored:
        name += " with a prognostic score"
    elif analysis.traits.pools:
        name += f" with {'a ' * analysis.traits.prior}{analysis.traits.name.lower()}{test.suffix}"
    return name + (f", {analysis.imputation.name}" if analysis.imputation else "")


def verdict(result: AnalysisResult) -> str:
    """What became of an analysis's null hypothesis, in a word or two."""
    if result.look:
        return DECISIONS[result.look.decision]
    return "Rejected" if result.rejected else "Not rejected"


def covariance(model: Mmrm) -> str:
    first, *later = (STRUCTURES[name] for name in model.covariance)
    fallbacks = f", or failing that {', then '.join(later)}" if later else ""
    return f"{first} covariance{' for each arm' * model.covariance_by_arm}{fallbacks}"


def standard_errors(estimators: Iterable[Estimator]) -> list[str]:
    """The distinct descriptions of how the estimators' standard errors are computed."""
    found = dict.fromkeys(estimator.standard_error for estimator in estimators)
    return sorted(found, key=lambda words: words != INFLUENCE)


def settings(test: DecidingTest) -> str:
    """Describe an analysis's method, with every setting that sets it apart, in one line."""
    return "; ".join([method(test), *test.settings(), *_selection(test.analysis), *_options(test)])


def _selection(analysis: Analysis) -> Iterator[str]:
    if analysis.traits.scored:
        supplied = analysis.prognostic
        yield (
            f"score supplied as {supplied.covariate}"
            if supplied
            else "score learnt from the external controls"
        )
    if plan := analysis.imputation:
        yield plan.name + (f"; {count(plan.imputations)} sets" if plan.method == "multiple" else "")
    if conformal := analysis.conformal:
        detail = {
            "cv+": f" ({count(conformal.folds)} folds)",
            "split": f" ({percent(conformal.training_share)} for training)",
        }.get(conformal.method, "")
        score = str(conformal.score).replace("_", "-").replace("neighbor", "neighbour")
        kind = "label-conditional " if conformal.label_conditional else ""
        yield f"{CONFORMAL_METHODS[conformal.method]} p-values{detail} with the {kind}{score} score"
    if tuning := analysis.tuning:
        yield f"adaptive threshold ({count(tuning.resamples)} resamples) and {tuning.test} test"
    elif isinstance(analysis.threshold, int | float):
        yield f"threshold {stated(analysis.threshold)}"


def _options(test: DecidingTest) -> Iterator[str]:
    analysis = test.analysis
    for role in ("outcome", "sampling", "conformal"):
        learner = getattr(analysis.models, role)
        if learner != "glm":
            trees = "" if learner == "lasso" else f" ({count(analysis.models.trees)} trees)"
            yield f"{role} model by {LEARNERS[learner]}{trees}"
    if analysis.all_arms and not analysis.trend:
        yield "one model for all arms"
    if analysis.variance_ratio.fixed is not None:
        yield f"variance ratio fixed at {stated(analysis.variance_ratio.fixed)}"
    if analysis.variance_ratio.cap is not None:
        yield f"variance ratio capped at {stated(analysis.variance_ratio.cap)}"
    if analysis.statistic != "estimate" and not test.counterpart_name:
        yield STATISTICS[analysis.statistic]
    if analysis.spending:
        yield spending(analysis.spending)
    if analysis.null:
        yield f"null effect {stated(analysis.null_effect)}"
