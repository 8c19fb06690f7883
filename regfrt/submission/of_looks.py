"""What the columns of a package's data sets on the looks mean."""

from dataclasses import replace

from regfrt.submission.columns import Meaning
from regfrt.submission.meanings import ANALYSIS, DRAWS, RESULTS, SUBJECT, assigned, planned

_LOOK = Meaning("LOOK", "Look", "Numbered from 1.")
_INFORMATION = Meaning("INFO", "Information Fraction", "The number reached over that planned.")
_STATISTIC = Meaning("STAT", "Test Statistic", "On the side tested, as stored at that look.")
_REPEATED = "Asymptotic, at the nominal level NOMINAL; around ALONEEST, if that has a value."

STAGES = {
    "number": _LOOK,
    "reached": Meaning("REACHED", "Events or Subjects", "Of the primary endpoint, in all arms."),
    "information": _INFORMATION,
    "last": Meaning("LASTFL", "Last Look Flag", "Y if it spends all that is left."),
    "randomized": Meaning("NRAND", "Subjects Randomized", "Those in the data of that look."),
    "corrections": Meaning("NCORR", "Values Corrected", "Its rows in ADCORR."),
    "futile_below": planned("FUTILE", "Conditional Power for Futility"),
    "reason": assigned("REASON", "Reason Given", "As typed for that look."),
    "continued_because": assigned("CONTINUE", "Why Continued Past a Boundary", "As typed."),
    "results_version": Meaning(
        "RESVERS", "Earlier Results Version", "Of an earlier look that an earlier release took."
    ),
}

BOUNDARIES = {
    "id": ANALYSIS,
    "number": _LOOK,
    "information": _INFORMATION,
    "level": Meaning("ALPHA", "Level Held", "The spec's or, in a family, the share held by then."),
    "alpha_spent": Meaning("SPENT", "Alpha Spent So Far", "By the spending function."),
    "alpha_used": Meaning("USED", "Alpha Used So Far", "The PROB of the paths that have stopped."),
    "boundary": Meaning("BOUNDARY", "Exact Boundary", "The least STAT at which a path stops here."),
    "nominal_level": Meaning(
        "NOMINAL", "Nominal Level", "The PROB of all paths that reach BOUNDARY."
    ),
    "boundary_asymptotic": Meaning("BOUNDZ", "Normal Boundary", "Lan and DeMets's."),
    "statistic": _STATISTIC,
    "tolerance": Meaning("TIE", "Tolerance for Ties", "1e-9 in the statistic's unit."),
    "p_value": Meaning("PVALUE", "Stage-Wise P-value", "The boundary is crossed if at most SPENT."),
    "decision": Meaning(
        "DECISION",
        "Decision",
        "By the boundaries, the family and the rule for futility.",
        ["continue", "efficacy", "futility", "not_rejected"],
    ),
    "estimate": RESULTS["estimate"],
    "se": RESULTS["se"],
    "df": Meaning("DF", "Degrees of Freedom", "Those of SE; missing if normal."),
    "conditional_power": Meaning("CPOWER", "Conditional Power", "If the effect is as estimated."),
    "trial_only_estimate": Meaning(
        "ALONEEST", "Trial-Only Estimate", "Where external controls are pooled: without them."
    ),
    "trial_only_se": Meaning("ALONESE", "Trial-Only Standard Error", "For a ratio, of its log."),
    "trial_only_df": Meaning("ALONEDF", "Trial-Only Degrees of Freedom", "Missing if normal."),
    "lower": Meaning("RCILO", "Repeated Lower Limit", _REPEATED),
    "upper": Meaning("RCIHI", "Repeated Upper Limit", _REPEATED),
}

PATHS = {
    "id": ANALYSIS,
    "look": _LOOK,
    "draw": DRAWS["draw"],
    "extends": Meaning("EXTENDS", "Draw of the Look Before", "That with which this one begins."),
    "probability": DRAWS["probability"],
    "statistic": _STATISTIC,
}

ENROLLED = {
    "subject": replace(SUBJECT["subject"], derivation="ADTRIAL.USUBJID"),
    "look": Meaning("LOOK", "First Look", "The first whose data held the subject."),
}

CORRECTIONS = {
    "look": _LOOK,
    "subject": ENROLLED["subject"],
    "variable": Meaning("VARIABLE", "Variable", "A covariate, an endpoint or the exclusion."),
    "before": Meaning("BEFORE", "Value Before", "In the data of the look before."),
    "after": Meaning("AFTER", "Value After", "In the data of this look."),
}
