"""The name, label and derivation of each column that regfrt itself makes."""

from dataclasses import replace

from regfrt.engine import GRID
from regfrt.spec.guarantee import GUARANTEES
from regfrt.submission.columns import Meaning

_FALLBACKS = "Names of the stated fallbacks for degenerate fits, separated by spaces."
_RANKED = "Large values speak against the null hypothesis; the p-value is the total PROB of the "
_RANKED += "rows whose value is at least that of draw 0."


def assigned(name: str, label: str, derivation: str) -> Meaning:
    """The meaning of a column whose value is designated, and neither computed nor copied."""
    return Meaning(name, label, derivation, origin="Assigned")


def planned(name: str, label: str) -> Meaning:
    """The meaning of a column whose value the spec states."""
    return assigned(name, label, "As in the spec.")


SUBJECT = {
    "subject": Meaning(
        "USUBJID", "Unique Subject Identifier", "ADANL.USUBJID", origin="Predecessor"
    ),
    "source": assigned("SOURCE", "Data Source", "The trial, or the external source's name."),
}
GROUP = Meaning(
    "ANLGRP",
    "Analysis Group",
    "The randomized arm for trial subjects, and external for all others.",
    levels=["treated", "control", "external"],
)
ARM = Meaning("ARM", "Randomized Arm", "As the spec spells it; empty outside the trial.")
TREATED_ARMS = planned("TRTARMS", "Arms Compared With the Control")
_MEMBERS = Meaning("ANLIDS", "Analyses of the Intersection", "Their ids, separated by spaces.")
_LARGEST = Meaning(
    "STATMAX", "Largest Statistic", "Of the analyses' studentised ones, on the side that is tested."
)
_DRAW = Meaning("DRAW", "Draw (0 Is the Observed Assignment)", "Numbered from 0.")
ANALYSIS = assigned("ANLID", "Analysis Identifier", "The analysis's id in the spec.")
_ESTIMATE = Meaning("ESTIMATE", "Estimated Effect", "Treated against control, in the measure.")
_THRESHOLD = Meaning("THRESH", "Borrowing Threshold", "From the spec, or chosen by estimated MSE.")
_BORROWED = Meaning("NBORROW", "Number Borrowed", "The count of external subjects borrowed.")
_P_EXACT = Meaning(
    "PEXACT",
    "Randomization P-value",
    "For the spec's alternative. Of the trial alone under a bound or a prior, and of the "
    "conditional mean, or a derived endpoint's expected outcome, under multiple imputation. Where "
    "ADRES has no draws, it is that of the test named there.",
)

SUMMARIES = {
    "source": ("PUBSTUDY", "Published Study"),
    "subjects": ("N", "Subjects of Its Control Group"),
    "events": ("EVENTS", "Those With the Event"),
    "mean": ("MEAN", "Their Mean"),
    "sd": ("SD", "Their Standard Deviation"),
}

ASSIGNMENTS = {
    "treated": TREATED_ARMS,
    "draw": _DRAW,
    "assignment": Meaning(
        "ASSIGN",
        "Assignment of the Trial's Subjects",
        "T or C for each trial row of ADANL in turn, drawn by the trial's design from the seed. "
        "A subject of an arm that is not compared has O. For a trend, the digits from 1 stand for "
        "the arms other than the control, in the order of DOSES in ADPLAN.",
    ),
}

INTERSECTIONS = {
    "analyses": _MEMBERS,
    "draw": _DRAW,
    "assignment": replace(
        ASSIGNMENTS["assignment"],
        derivation="For each trial row of ADANL in turn: C for the control, the position in ANLIDS "
        "of the analysis of its arm, or O for any other arm. Drawn by the trial's design.",
    ),
    "statistic": _LARGEST,
}

SCORES = {
    "id": ANALYSIS,
    "subject": SUBJECT["subject"],
    "score": Meaning(
        "SCORE",
        "Prognostic Score",
        "The control outcome predicted from the covariates: learnt from the external subjects "
        "alone, or supplied as a covariate.",
    ),
}

SELECTION = {
    "conformal_p": Meaning(
        "CONFP",
        "Conformal P-value",
        "One plus the number of calibration controls whose score is at least the subject's, over "
        "one plus the number of calibration controls.",
    ),
    "borrowed": Meaning("BORROWFL", "Borrowed Flag", "Y if the subject enters the estimate."),
    "weight": Meaning("WEIGHT", "Weight in the Estimate", "0 unless the subject is borrowed."),
    "reason": Meaning("REASON", "Reason Borrowed or Not", "The rule that decided."),
    "sampling_odds": Meaning(
        "SAMPODDS", "Odds of Belonging to the Trial", "Fitted from the covariates."
    ),
}

DRAWS = {
    "draw": _DRAW,
    "estimate": _ESTIMATE,
    "threshold": _THRESHOLD,
    "borrowed": _BORROWED,
    "probability": Meaning("PROB", "Probability of the Assignment", "Sums to 1 over the rows."),
    "statistic_two_sided": Meaning("STATTWO", "Test Statistic, Two-Sided", _RANKED),
    "statistic_greater": Meaning("STATGT", "Test Statistic, Greater", _RANKED),
    "statistic_less": Meaning("STATLT", "Test Statistic, Less", _RANKED),
    "fallbacks": Meaning("FALLBACK", "Fallbacks Met", _FALLBACKS),
    **{
        f"at_{at:.1f}": Meaning(
            f"STAT{100 * at:03.0f}",
            f"Statistic at Threshold {at:.1f}",
            "The estimate, studentised if the spec says so, with the threshold held fixed.",
        )
        for at in GRID
    },
}

_NORMAL = "From the normal or t distribution, or of the deciding test if that needs no draws."
_INVERTED = "By inverting the test of a constant effect; missing if unbounded or not made."
_TESTED = "By randomization test."
_COUNTED = "The count of subjects analysed."
_DERIVED = "From the spec and the data; the report gives the reason."

RESULTS = {
    "id": ANALYSIS,
    "role": planned("ROLE", "Role of the Analysis"),
    "endpoint": planned("ENDPOINT", "Endpoint"),
    "subgroup": planned("SUBGROUP", "Subgroup"),
    "measure": planned("MEASURE", "Effect Measure"),
    "treated": Meaning("NTREAT", "Treated Subjects", _COUNTED),
    "control": Meaning("NCONTROL", "Trial Controls", _COUNTED),
    "external": Meaning("NEXTERN", "External Controls", _COUNTED),
    "estimate": _ESTIMATE,
    "treated_mean": Meaning("MEANTRT", "Mean Under Treatment", "By the analysis's estimator."),
    "control_mean": Meaning("MEANCTL", "Mean Under Control", "By the analysis's estimator."),
    "se": Meaning("SE", "Standard Error", "Of the estimate; of its logarithm for a ratio."),
    "ci_level": Meaning("CILEVEL", "Confidence Level", "From the spec's alpha and alternative."),
    "ci_lower": Meaning("CILO", "Asymptotic Lower Limit", _NORMAL),
    "ci_upper": Meaning("CIHI", "Asymptotic Upper Limit", _NORMAL),
    "p_asymptotic": Meaning("PASYMP", "Asymptotic P-value", _NORMAL),
    "p_exact": _P_EXACT,
    "p_exact_two_sided": Meaning("PEXACTTS", "Randomization P-value, Two-Sided", _TESTED),
    "p_exact_greater": Meaning("PEXACTGT", "Randomization P-value, Greater", _TESTED),
    "p_exact_less": Meaning("PEXACTLT", "Randomization P-value, Less", _TESTED),
    "p_tuned_once": Meaning(
        "PTUNED", "P-value Tuned Once (Not Exact)", "Holds the chosen threshold over all draws."
    ),
    "p_adjusted": Meaning("PADJUST", "Adjusted P-value", "By the spec's multiplicity procedure."),
    "rejected": Meaning("REJECTFL", "Null Rejected Flag", "At alpha, after any adjustment."),
    "exact_ci_lower": Meaning("EXCILO", "Randomization Lower Limit", _INVERTED),
    "exact_ci_upper": Meaning("EXCIHI", "Randomization Upper Limit", _INVERTED),
    "draws": Meaning("NDRAWS", "Number of Draws", "Redrawn assignments, or all if enumerated."),
    "enumerated": Meaning("ENUMFL", "Enumerated Flag", "Y if every assignment was used."),
    "threshold": _THRESHOLD,
    "borrowed": _BORROWED,
    "effective_borrowed": Meaning(
        "EFFBORR", "Effective Sample Size Borrowed", "That of all controls, less the trial's."
    ),
    "test": Meaning("TEST", "Test That Decides", _DERIVED),
    "p_value": Meaning("PVALUE", "P-value of That Test", "1 where the conclusion is withheld."),
    "guarantee": Meaning(
        "GUARANT", "Guarantee of the Type I Error", _DERIVED, levels=list(GUARANTEES)
    ),
    "interval_guarantee": Meaning(
        "EXCIGUAR", "Guarantee of the Randomization Limits", _DERIVED, levels=list(GUARANTEES)
    ),
    "warning_codes": Meaning("WARNINGS", "Codes of the Warnings", "Separated by spaces."),
}

_SCORED = "Of the prognostic score."
_BOUNDED = "Valid only under the bound assumed for the external controls' bias."
_POSTERIOR = "Under the robust mixture prior; valid only under its assumption."
_PRIOR = "Of the robust mixture prior for the control mean."
_ALONE = "From the trial alone."

CLOSURE = {
    "analyses": _MEMBERS,
    "statistic": _LARGEST,
    "p_value": Meaning("PVALUE", "P-value", "The share of ADINTER's rows with at least STATMAX."),
    **{name: RESULTS[name] for name in ("draws", "enumerated")},
}

OF_A_METHOD = {
    "analysis_set": planned("ANLSET", "Analysis Set"),
    "treated_se": Meaning("SETRT", "Standard Error of MEANTRT", "From the linear model."),
    "control_se": Meaning("SECTL", "Standard Error of MEANCTL", "From the linear model."),
    "exact_ci_two_sided_lower": Meaning(
        "EXCI2LO", "Two-Sided Randomization Lower Limit", _INVERTED
    ),
    "exact_ci_two_sided_upper": Meaning(
        "EXCI2HI", "Two-Sided Randomization Upper Limit", _INVERTED
    ),
    "p_adjusted_asymptotic": Meaning(
        "PDUNNETT", "Normal-Theory Dunnett P-value", "Step-down, from one linear model of all arms."
    ),
    "df": Meaning("DF", "Degrees of Freedom", "Of Student's t; missing for a normal reference."),
    "imputation.monte_carlo_se": Meaning(
        "MCSE", "Monte Carlo Error of ESTIMATE", "From the variance between the sets."
    ),
    "penalty": Meaning("PENALTY", "Penalty of the Covariates", "Chosen without the arms."),
    "prognostic.origin": Meaning("SCOREORG", "Origin of the Score", "Learnt, supplied or none."),
    "prognostic.learnt.r_squared": Meaning("SCORER2E", "Cross-Validated R2, External", _SCORED),
    "prognostic.r_squared_in_trial": Meaning("SCORER2T", "R2 Within the Trial's Arms", _SCORED),
    "prognostic.equivalent_subjects": Meaning("SCOREN", "Gain in Effective Sample Size", _SCORED),
    "bounded.p": Meaning("BNDP", "P-value Under the Bias Bound", _BOUNDED),
    "bounded.ci[0]": Meaning("BNDLO", "Lower Limit Under the Bias Bound", _BOUNDED),
    "bounded.ci[1]": Meaning("BNDHI", "Upper Limit Under the Bias Bound", _BOUNDED),
    "bounded.tipping_point": Meaning("BNDTIP", "Tipping Point", "The largest bound that rejects."),
    "posterior.probability_greater": Meaning("POSTPROB", "Probability Above the Null", _POSTERIOR),
    "posterior.mean": Meaning("POSTMEAN", "Posterior Mean of the Effect", _POSTERIOR),
    "posterior.interval[0]": Meaning("POSTLO", "Lower Credible Limit", _POSTERIOR),
    "posterior.interval[1]": Meaning("POSTHI", "Upper Credible Limit", _POSTERIOR),
    "posterior.weight": Meaning("POSTWT", "Updated Weight of the External Data", _POSTERIOR),
    "posterior.prior_subjects": Meaning("PRIORN", "Effective Sample Size of the Prior", _POSTERIOR),
    "posterior.control_prior[0][0]": planned("PRIORWT", "Prior Weight of the External Data"),
    "posterior.control_prior[0][1]": Meaning("PRIORM", "Mean of the Prior", _PRIOR),
    "posterior.control_prior[0][2]": Meaning("PRIORSD", "SD of the Informative Component", _PRIOR),
    "posterior.control_prior[1][2]": Meaning("VAGUESD", "SD of the Vague Component", _PRIOR),
    "posterior.tipping_point": Meaning("POSTTIP", "Prior Weight at Which It Turns", _POSTERIOR),
    "posterior.predictive.subjects": Meaning(
        "MAPN", "Effective Sample Size of the MAP Prior", _PRIOR
    ),
    "posterior.treated_data[0]": Meaning("TRTMEAN", "Treated Mean on the Prior's Scale", _ALONE),
    "posterior.control_data[0]": Meaning("CTLMEAN", "Control Mean Before the Prior", _ALONE),
    "posterior.control_data[1]": Meaning("CTLSE", "Standard Error of CTLMEAN", _ALONE),
}
"""Columns of the results that are there only if some analysis has a value for them."""

POINT = Meaning("ASEQ", "Analysis Sequence Number", "Numbered from 1 within the analysis.")

TUNING = {
    "id": ANALYSIS,
    "point": POINT,
    "threshold": assigned("THRESH", "Borrowing Threshold", "A point of the grid."),
    "estimate": _ESTIMATE,
    "borrowed": _BORROWED,
    "squared_bias": Meaning("SQBIAS", "Estimated Squared Bias", "Against borrowing nobody."),
    "variance": Meaning("VARIANCE", "Estimated Variance", "Over bootstrap resamples."),
    "mse": Meaning("MSE", "Estimated Mean Squared Error", "SQBIAS plus VARIANCE."),
}

SENSITIVITY = {
    "id": ANALYSIS,
    "point": POINT,
    "kind": planned("KIND", "Kind of Sensitivity Analysis"),
    "threshold": planned("THRESH", "Borrowing Threshold"),
    "shift": planned("SHIFT", "Amount Added to External Outcomes"),
    "source": planned("SOURCE", "External Source Left Out"),
    "treated_value": planned("TRTVAL", "Value or Delta, Missing Treated Outcomes"),
    "control_value": planned("CTLVAL", "Value or Delta, Missing Control Outcomes"),
    "estimate": _ESTIMATE,
    "p_exact": Meaning("PVALUE", "P-value", "Of the test that decides the analysis; see ADRES."),
    "borrowed": _BORROWED,
}

_AT_THE_LEVEL = "As in ADRES, but within the level."

SUBGROUPS = {
    "id": ANALYSIS,
    "point": POINT,
    "variable": planned("VARIABLE", "Variable That Defines the Subgroups"),
    "level": planned("LEVEL", "Level of the Variable"),
    "treated": Meaning("NTREAT", "Treated Subjects", _AT_THE_LEVEL),
    "control": Meaning("NCONTROL", "Control Subjects", _AT_THE_LEVEL),
    "estimate": _ESTIMATE,
    "se": Meaning("SE", "Standard Error", _AT_THE_LEVEL),
    "df": Meaning("DF", "Degrees of Freedom", _AT_THE_LEVEL),
    "lower": Meaning("CILO", "Asymptotic Lower Limit", _AT_THE_LEVEL),
    "upper": Meaning("CIHI", "Asymptotic Upper Limit", _AT_THE_LEVEL),
    "p_asymptotic": Meaning("PASYMP", "Asymptotic P-value", _AT_THE_LEVEL),
    "p_value": Meaning("PVALUE", "P-value", _AT_THE_LEVEL),
    "guarantee": Meaning("GUARANT", "Guarantee of PVALUE", _AT_THE_LEVEL),
    "rough": Meaning("ROUGHFL", "Rough Approximation Flag", "Y if the limits may be too near."),
    "note": Meaning("NOTE", "Why a Figure Is Missing", "In words."),
    "p_interaction": Meaning("PINTER", "Exploratory P-value of Interaction", "Over all levels."),
}

_OF_THE_ARM = "From the arm's own Kaplan-Meier or, with competing events, Aalen-Johansen curve."

SURVIVAL = {
    "id": ANALYSIS,
    "point": POINT,
    "group": Meaning("ANLGRP", "Analysis Group", "The arm.", ["treated", "control"], "Assigned"),
    "quantity": assigned("PARAM", "Parameter", "A count, a median, a landmark or a mean."),
    "time": Meaning("TIME", "Landmark or End of the Restricted Mean", "From the spec or data."),
    "value": Meaning("AVAL", "Analysis Value", f"{_OF_THE_ARM} Missing if not reached."),
    "se": Meaning("SE", "Standard Error", _OF_THE_ARM),
    "lower": Meaning("CILO", "Asymptotic Lower Limit", _OF_THE_ARM),
    "upper": Meaning("CIHI", "Asymptotic Upper Limit", _OF_THE_ARM),
}

_BY_THE_MODEL = "From the MMRM, by the method that ADPLAN names."

_REPLACED = "The count whose value an intercurrent event's strategy stated or carried forward."
VISITS = {
    "id": ANALYSIS,
    "point": POINT,
    "visit": planned("AVISIT", "Analysis Visit"),
    "treated": Meaning("NTREAT", "Treated Subjects Seen", "The count with a value at the visit."),
    "control": Meaning("NCONTROL", "Trial Controls Seen", "The count with a value at the visit."),
    "treated_mean": Meaning("MEANTRT", "Least-Squares Mean Under Treatment", _BY_THE_MODEL),
    "treated_se": Meaning("SETRT", "Standard Error of MEANTRT", _BY_THE_MODEL),
    "control_mean": Meaning("MEANCTL", "Least-Squares Mean Under Control", _BY_THE_MODEL),
    "control_se": Meaning("SECTL", "Standard Error of MEANCTL", _BY_THE_MODEL),
    "estimate": _ESTIMATE,
    "se": Meaning("SE", "Standard Error", _BY_THE_MODEL),
    "df": Meaning("DF", "Degrees of Freedom", _BY_THE_MODEL),
    "p_asymptotic": Meaning("PASYMP", "Asymptotic P-value", "From Student's t; nominal."),
    "treated_replaced": Meaning("NREPLTRT", "Treated Subjects Not Measured", _REPLACED),
    "control_replaced": Meaning("NREPLCTL", "Trial Controls Not Measured", _REPLACED),
    "lower": Meaning("CILO", "Asymptotic Lower Limit", "From Student's t."),
    "upper": Meaning("CIHI", "Asymptotic Upper Limit", "From Student's t."),
}

COVARIANCE = {
    "id": ANALYSIS,
    "point": POINT,
    "structure": Meaning("COVTYPE", "Structure Fitted", "The first of ADPLAN's that converged."),
    "row": Meaning("ROW", "Position of the One Visit", "Numbered from 1."),
    "column": Meaning("COLUMN", "Position of the Other Visit", "Numbered from 1."),
    "value": Meaning("AVAL", "Covariance", "By REML. With one for each arm, the controls'."),
    "treated_value": Meaning("AVALTRT", "Covariance Under Treatment", "With one for each arm."),
}

DETAILS = {
    "id": ANALYSIS,
    "point": POINT,
    "part": assigned("PART", "Arm, Component or Model", "What the figure is of."),
    "quantity": assigned("PARAM", "Parameter", "Its name in results.json."),
    "value": Meaning("AVAL", "Analysis Value", "From the analysis's trial subjects."),
}

IMPUTED = {
    "subject": SUBJECT["subject"],
    "imputation": Meaning("IMPUTNO", "Imputation Number", "From 1; 0 for the conditional mean."),
    "visit": planned("AVISIT", "Analysis Visit"),
    "value": Meaning("AVAL", "Imputed Value", "From the MMRM, under the spec's assumption."),
    "type": Meaning("DTYPE", "Derivation Type", "The method of imputation.", ["CONDMEAN", "MI"]),
}
