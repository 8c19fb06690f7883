"""The names of the tests, their guarantees and the warnings, as the results store them."""

from typing import Literal, NamedTuple, get_args

Guarantee = Literal[
    "exact",
    "exact_if_constant_effect",
    "exact_if_set_unaffected",
    "exact_if_constant_and_set_unaffected",
    "approximate",
    "rests_on_external_data",
    "none",
]
Test = Literal["randomization", "score", "wald", "bounded", "posterior", "rubin", "withheld"]
_CodeOfVersion3 = Literal[
    "filter_drops_subjects",
    "rough_approximation",
    "ignores_selection",
    "unbalanced_covariates",
    "thin_risk_set",
    "two_sided_margin",
    "two_sided_gate",
    "two_sided_looks",
    "one_sided_at_full_level",
    "imputed_records",
    "estimand_not_executed",
    "event_not_recorded",
    "dropout_differs_by_arm",
    "follow_up_differs",
]
_CodeOfVersion4 = Literal[
    "interval_against_test",
    "covariance_differs_by_arm",
    "average_effect_in_doubt",
    "intercurrent_events_differ",
    "exposure_differs_by_arm",
    "margin_under_a_reference",
    "measured_after_randomization",
    "visits_out_of_order",
    "event_after_the_study",
    "study_listed_twice",
    "extreme_stated_value",
    "set_differs_by_arm",
    "variance_on_its_boundary",
]
WarningCode = Literal[
    "sign_conflict",
    "conclusion_withheld",
    "implausible_design",
    "losses_differ_by_arm",
    "censoring_differs_by_arm",
    "censoring_allowed_for",
    "entry_differs_by_arm",
    "shared_subjects",
    "rule_matches_nobody",
    "outcome_as_covariate",
    "biased_by_the_spec",
    "no_overlap",
    "short_follow_up",
    "capped_outcome",
    "too_many_covariates",
    "unadjusted_strata",
    "studentized_borrowing",
    "one_sided_pooling",
    "external_conflict",
    "borrowing_moves_estimate",
    "sides_disagree",
    "cannot_reject",
    "near_the_level",
    _CodeOfVersion3,
    _CodeOfVersion4,
]
ADDED_WARNING_CODES: dict[str, int] = {
    code: version
    for version, codes in ((3, _CodeOfVersion3), (4, _CodeOfVersion4))
    for code in get_args(codes)
}
"""The version of the results format that added each warning code after version 2."""

ALARM = 0.01
"""The significance level of each check of the data, and so its rate of false alarms."""


class Caution(NamedTuple):
    code: WarningCode
    text: str


GUARANTEES: dict[Guarantee, str] = {
    "exact": "exact",
    "exact_if_constant_effect": "exact if the effect is constant",
    "exact_if_set_unaffected": "exact if treatment does not affect the set",
    "exact_if_constant_and_set_unaffected": "exact if the effect is constant, the set unaffected",
    "approximate": "approximate",
    "rests_on_external_data": "assumption-dependent",
    "none": "withheld",
}
"""The label of each guarantee, strongest first."""

CONTRADICTED = {
    "implausible_design": "the observed assignment does not look like one from the stated design",
    "losses_differ_by_arm": "the arms lost different shares of their subjects",
    "censoring_differs_by_arm": "censoring differs between the arms",
    "entry_differs_by_arm": "the arms came under observation at different times",
    "dropout_differs_by_arm": "dropout differs between the arms",
    "exposure_differs_by_arm": "exposure differs between the arms",
    "set_differs_by_arm": "the analysis set holds different shares of the arms",
    "shared_subjects": "an external source holds subjects of the trial",
    "censoring_allowed_for": "censoring differs between the arms",
    "measured_after_randomization": "the analysis uses a variable measured after randomization",
}
"""The warnings that contradict what a randomization test assumes, each with its finding."""
