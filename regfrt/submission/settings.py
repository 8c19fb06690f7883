"""Each analysis's settings, covariates and subjects as flat tables, which `check-r.txt` reads."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from regfrt.analysis.trial.arm_comparison import comparison_class
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.prepared import Prepared
from regfrt.designs import draw_assignments
from regfrt.endpoints import KINDS
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Packaged
from regfrt.spec.randomization import Bernoulli
from regfrt.spec.sources import CONTROL
from regfrt.spec.values import at_visit, spell
from regfrt.submission.columns import Meaning
from regfrt.submission.meanings import ANALYSIS, POINT, TREATED_ARMS, planned

ENDPOINT_KEYS = {
    key: packaged for kind in KINDS.values() for key, packaged in kind.packaged_keys.items()
}


def _meanings(variables: dict[str, Packaged]) -> dict[str, Meaning]:
    return {
        column: Meaning(name, label, derivation) if derivation else planned(name, label)
        for column, (name, label, derivation, _) in variables.items()
    }


PLAN = {
    "id": ANALYSIS,
    "type": planned("ENDTYPE", "Type of the Endpoint"),
    "outcome": Meaning("OUTCOME", "Variable of ADANL With the Outcome", "The endpoint's."),
    "terms": Meaning("NTERMS", "Rows in ADTERM", "Their count for this analysis."),
    "borrowing": planned("BORROW", "Way of Borrowing"),
    "estimator": planned("ESTIMATR", "Estimator"),
    "measure": planned("MEASURE", "Effect Measure"),
    "statistic": planned("STATIST", "Test Statistic"),
    "alternative": planned("ALTERNAT", "Alternative Hypothesis"),
    "null_effect": planned("NULLEFF", "Effect Under the Null Hypothesis"),
    "ratio_cap": planned("VRCAP", "Largest Variance Ratio"),
    "ratio_fixed": planned("VRFIXED", "Fixed Variance Ratio"),
    "selects": Meaning("SELECTFL", "Selection Flag", "Y if the outcomes decide who is borrowed."),
    "combined": Meaning("COMBINFL", "Combined Test Flag", "Y if the test combines all thresholds."),
    "learners": Meaning("LEARNFL", "Learner Flag", "Y if a working model is not a GLM."),
    "scored": Meaning("SCOREFL", "Prognostic Score Flag", "Y if ADSCORE has a score for it."),
    "assumes": Meaning("ASSUMEFL", "Assumption Flag", "Y under a bias bound or a prior."),
    "alone": Meaning("ALONE", "Estimator of the Trial Alone", "Under a bias bound or a prior."),
    "weight": planned("PRIORWT", "Prior Weight of the External Data"),
    "heterogeneity": planned("HETERO", "Heterogeneity, or Its Prior's Scale"),
    "half_normal": Meaning("HALFNFL", "Half-Normal Flag", "Y if the heterogeneity has a prior."),
    "alpha": planned("ALPHA", "Significance Level"),
    "threshold": planned("THRESH", "Fixed Borrowing Threshold"),
    "multiplicity": planned("MULTIPLE", "Multiplicity Procedure"),
    "family": planned("FAMILY", "Position in the Multiplicity Family"),
    "treated": TREATED_ARMS,
    "treated_arms": planned("TRTNAMES", "Arms Taken as Treated"),
    "control_arm": planned("CTLNAME", "Arm Taken as the Control"),
    "doses": planned("DOSES", "Doses of a Trend, the Control's First"),
    "by": Meaning("BYVARS", "Variables of ADANL for Subgroups", "Separated by spaces."),
    "graph_weight": planned("GRAPHWT", "Share of the Level at the Start"),
    "transitions": planned("GRAPHTO", "Shares Passed On, in the Family's Order"),
    "spending": planned("SPENDING", "Spending Function, or Its Exponent"),
    "information": planned("INFOTYPE", "Measure of Information"),
    "planned": planned("PLANNED", "Events or Subjects Planned"),
    "looks": planned("NLOOKS", "Looks Planned"),
    "test": Meaning("TEST", "Test Planned", "From the spec alone."),
    "guarantee": Meaning("GUARANT", "Guarantee Planned", "From the spec alone."),
    "assignments": Meaning("NASSIGN", "Rows in ADRAND", "From the design and the draws planned."),
    "enumerated": Meaning(
        "ENUMFL", "Enumerated Flag", "Y if those are all that the design allows."
    ),
    "paired": Meaning("PAIREDFL", "Matched Pairs Flag", "Y if UNIT in ADUSE is a pair."),
    "draw_probabilities": Meaning(
        "DRAWPROB", "Probabilities of the Draws", "Unequal only in some enumerated designs."
    ),
    "coin": planned("COINPROB", "Probability in a Bernoulli Design"),
    "logistic": Meaning("LOGITFL", "Logistic Models Flag", "Y if each outcome is 0 or 1."),
    "firth": planned("FIRTHFL", "Firth's Penalty Flag"),
    "covariance": planned("COVTYPES", "Structures of the Covariance, in Order"),
    "covariance_by_arm": planned("COVBYARM", "Covariance for Each Arm Flag"),
    "degrees_of_freedom": planned("DFMETHOD", "Method for Degrees of Freedom"),
    "beside": Meaning(
        "BESIDEFL", "Test Beside Flag", "Y if PEXACT is of another test than PVALUE."
    ),
    "imputation": planned("IMPUTE", "Method of Imputation"),
    "by_visit": Meaning("BYVISIT", "Variables of ADANL Crossed With Visit", "Separated by spaces."),
    "logged_baseline": Meaning("LOGBASE", "Covariate That Enters as Its Logarithm", "Of ADANL."),
    "derived_from": Meaning(
        "FROMVARS", "Variables of ADANL That Are Imputed", "For each component; a dash for none."
    ),
    "response": planned("FROMLIMS", "Each One's Min, Above, Max and Below"),
    "ending": Meaning("ENDCOMPS", "Components That Are Times", "Their events end the imputation."),
} | _meanings(ENDPOINT_KEYS)

TERMS = {
    "id": ANALYSIS,
    "point": POINT,
    "variable": Meaning("VARIABLE", "Variable of ADANL", "A covariate of the analysis."),
    "level": Meaning(
        "LEVEL", "Level", "In the spec's order; the first that occurs is the reference."
    ),
}

USE = {
    "role": Meaning("ROLE", "Role in the Comparison", "Treated, control, or other in `all_arms`."),
    "dose": Meaning("DOSE", "Dose of the Subject's Arm", "For a trend, as the spec states it."),
    "value": Meaning(
        "AVAL",
        "Analysed Value",
        "As ADANL's, but within the arms compared; or as expected without the arm.",
    ),
    "filled": Meaning("FILLEDFL", "Outcome Imputed Flag", "Y if the spec's stated value is used."),
    "unshifted": Meaning("FIXEDFL", "Outcome Not Shifted Flag", "Y if a tested effect leaves it."),
    "stratum": Meaning(
        "STRATUM", "Stratum of Allocation", "A code; -1 outside the trial's strata."
    ),
    "design_stratum": Meaning("DSTRATUM", "Stratum of the Design", "A code, in the trial."),
    "unit": Meaning("UNIT", "Cluster or Pair", "A code, in the trial."),
    "chance": Meaning("CHANCE", "Probability of Treatment", "The share of the file's assignments."),
} | _meanings(
    {name: packaged for kind in KINDS.values() for name, packaged in kind.packaged_columns.items()}
)


def settings_tables(
    spec: Spec, data: Prepared, scored: Collection[str], variable_of: Callable[[str], str]
) -> dict[str, pd.DataFrame]:
    """The tables `plan`, `terms` and `use/<id>`. `variable_of` names a column as ADANL does."""
    trial = HybridTrial(spec, Subjects.of(spec, data), draw_assignments(spec, data), spec.seed)
    plans, terms, tables = [], [], {}
    for analysis in spec.analyses:
        own = [
            {"variable": variable_of(name), "level": level}
            for name in spec.covariates_of(analysis)
            for level in _levels(data.subjects[name])
        ]
        terms += [{"id": analysis.id, "point": at} | term for at, term in enumerate(own, 1)]
        outcome = variable_of(str(analysis.endpoint))
        plan = _plan(trial.of(analysis), analysis, outcome, len(own), scored=analysis.id in scored)
        if any(other.by for other in spec.analyses):
            plan["by"] = " ".join(map(variable_of, analysis.by))
        if any(map(spec.logged_baseline, spec.analyses)):
            baseline = spec.logged_baseline(analysis)
            plan["logged_baseline"] = variable_of(baseline) if baseline else ""
        if any(map(spec.derives, spec.analyses)):
            plan |= _derivation(trial.subjects, spec, analysis, variable_of)
        plans.append(plan | _model(spec, analysis, variable_of) | _among_others(spec, analysis))
        tables[f"use/{analysis.id}"] = _use(trial, data, analysis)
    return {"plan": pd.DataFrame(plans), "terms": pd.DataFrame(terms)} | tables


def _levels(values: pd.Series) -> list[str]:
    return list(values.cat.categories) if isinstance(values.dtype, pd.CategoricalDtype) else [""]


def _model(spec: Spec, analysis: Analysis, variable_of: Callable[[str], str]) -> dict[str, Any]:
    if (model := analysis.mmrm) is None:
        texts = dict.fromkeys(("covariance", "degrees_of_freedom", "imputation"), "")
        by_time = " ".join(map(variable_of, analysis.by_time))
        return texts | {"by_visit": by_time, "covariance_by_arm": False}
    crossed = spec.covariates_of(analysis) if model.by_visit is None else model.by_visit
    return {
        "covariance": " ".join(model.covariance),
        "degrees_of_freedom": model.degrees_of_freedom,
        "imputation": analysis.imputation.method if analysis.imputation else "",
        "by_visit": " ".join(map(variable_of, crossed)),
        "covariance_by_arm": model.covariance_by_arm,
    }


def _derivation(
    subjects: Subjects, spec: Spec, analysis: Analysis, variable_of: Callable[[str], str]
) -> dict[str, str]:
    """How an analysis derives its endpoint from imputed values; empty if it does not."""
    words: dict[str, list[str]] = {"derived_from": [], "response": [], "ending": []}
    sources = spec.sources_of(analysis.endpoint) if spec.derives(analysis) else {}
    for source in map(sources.get, range(max(sources, default=-1) + 1)):
        limits, name = source.limits if source else {}, "-"
        if source:
            visit = spec.endpoints[source.endpoint].visit_list()[source.position(spec.endpoints)]
            name = variable_of(at_visit(source.endpoint, visit))
        words["derived_from"].append(name)
        words["response"] += [
            str(limits.get(key, "NA")) for key in ("min", "above", "max", "below")
        ]
    if sources:
        times = getattr(subjects.outcome(analysis), "to_events", ())
        words["ending"] = [str(at + 1) for at in np.flatnonzero(times)]
    return {column: " ".join(own) for column, own in words.items()}


def _among_others(spec: Spec, analysis: Analysis) -> dict[str, Any]:
    """An analysis's columns of ADPLAN that only some specs have, such as those of looks."""
    found: dict[str, Any] = {}
    arm, contrast = spec.data.arm, spec.contrast_of(analysis)
    if any(other.firth for other in spec.analyses):
        found["firth"] = analysis.firth
    if spec.several_arms:
        found["treated"] = arm.name_of_contrast(contrast)
    if any(other.control is not None or other.trend for other in spec.analyses):
        doses = [arm.dose_list()[code] for code in (CONTROL, *contrast.arms) if contrast.trend]
        found["treated_arms"] = arm.name_of(*contrast.arms)
        found |= {
            "control_arm": arm.name_of(contrast.control),
            "doses": " ".join(map(spell, doses)),
        }
    if (plan := spec.multiplicity) and plan.method == "graph":
        rows = dict(zip(plan.analyses, plan.matrix, strict=True))
        weights = dict(zip(plan.analyses, plan.shares(plan.weights), strict=True))
        found["graph_weight"] = float(weights.get(analysis.id, np.nan))
        found["transitions"] = " ".join(map(spell, rows.get(analysis.id, [])))
    if interim := spec.interim:
        own = spec.spending_of(analysis)
        found["spending"] = own if isinstance(own, str) else spell(own.power)
        found |= {"information": interim.information, "planned": interim.planned}
        found["looks"] = len(interim.looks)
    return found


def _plan(
    trial: HybridTrial, analysis: Analysis, outcome: str, terms: int, *, scored: bool
) -> dict[str, Any]:
    spec, ratio, threshold = trial.spec, analysis.variance_ratio, analysis.threshold
    endpoint, test, design = spec.endpoint_of(analysis), spec.test_of(analysis), spec.randomization
    validity = test.validity()
    family, prior = spec.multiplicity.analyses if spec.multiplicity else [], analysis.prior
    return {
        "id": analysis.id,
        "type": endpoint.type,
        "outcome": outcome,
        "terms": terms,
        **analysis.model_dump(include={"borrowing", "estimator", "measure", "statistic"}),
        "alternative": spec.inference_of(analysis).alternative,
        "null_effect": float(analysis.null_effect),
        "ratio_cap": float(ratio.cap or np.nan),
        "ratio_fixed": float(ratio.fixed or np.nan),
        "selects": analysis.traits.selects,
        "combined": analysis.combined,
        "learners": analysis.models.uses_learners,
        "scored": scored,
        "assumes": analysis.assumes,
        "alone": test.counterpart().estimator if analysis.assumes else "",
        "weight": float(prior.weight) if prior else np.nan,
        "heterogeneity": float(prior.scale) if prior else np.nan,
        "half_normal": bool(prior and not prior.fixed),
        "alpha": spec.inference_of(analysis).alpha,
        "threshold": np.nan if threshold is None or threshold == "adaptive" else float(threshold),
        "multiplicity": spec.multiplicity.method if spec.multiplicity else "",
        "family": family.index(analysis.id) + 1.0 if analysis.id in family else np.nan,
        "test": validity.test,
        "guarantee": validity.guarantee,
        "assignments": len(trial.assignments.treated),
        "enumerated": trial.assignments.enumerated,
        "paired": trial.assignments.paired,
        "draw_probabilities": "equal" if trial.assignments.probabilities is None else "unequal",
        "coin": design.probability
        if isinstance(design, Bernoulli) and not spec.interim
        else np.nan,
        "logistic": endpoint.zero_or_one,
        "beside": bool(test.counterpart_name),
        **{key: packaged.absent for key, packaged in ENDPOINT_KEYS.items()},
        **endpoint.packaged_values(),
    }


def _use(trial: HybridTrial, data: Prepared, analysis: Analysis) -> pd.DataFrame:
    """The table of the subjects whom an analysis uses, with their outcomes' flags and design codes.

    The codes are those of the whole trial, so that they agree between comparisons.
    """
    subjects, design = trial.subjects, trial.assignments
    part = trial if analysis.all_arms else trial.of(analysis)
    table = data.subjects[["subject", "source"]].assign(
        filled=subjects.outcome(analysis).by_the_spec
    )
    of_the_design = {
        "stratum": trial.strata(),
        "design_stratum": design.design_strata,
        "unit": design.units,
        "chance": design.chances,
    }
    for name, values in of_the_design.items():
        if values is not None:
            table[name] = pd.Series(values, dtype=float)  # Missing beyond the trial.
    if design.several and (analysis.all_arms or analysis.trend or analysis.control is not None):
        codes, (arms, control, trend) = design.several.observed, trial.spec.contrast_of(analysis)
        roles = np.select([np.isin(codes, arms), codes == control], ["treated", "control"], "other")
        table["role"] = pd.Series(roles, dtype="str")
        if trend:
            table["dose"] = pd.Series(np.array(trial.spec.data.arm.dose_list())[codes])
    table = table.assign(**subjects.outcome(analysis).columns())
    outcome = part.subjects.outcome(analysis)
    table = table.iloc[part.members].assign(unshifted=comparison_class(analysis).unshifted(outcome))
    if trial.spec.derives(analysis):
        table = table.assign(filled=table["filled"] & ~outcome.missing, **outcome.columns())
    own = outcome.values
    if not np.array_equal(own, subjects.outcome(analysis).values[part.members], equal_nan=True):
        table = table.assign(value=own)
    used = part.subjects.used(trial.spec, analysis) & (
        part.subjects.in_trial | analysis.traits.pools
    )
    return table[used].reset_index(drop=True)
