STAT-1:
  requirement: Estimates, standard errors and conformal p-values match those computed in R.
  tests:
    - core/test_r_values.py
    - reference/test_stored_values.py

STAT-2:
  requirement: The statistic is one fixed function of the assignment, and the test holds its level.
  tests:
    - core/test_exactness.py

STAT-3:
  requirement: Ties, degenerate cases, ratios, weights and the threshold follow their definitions.
  tests:
    - core/test_by_hand.py
    - core/test_elementary.py
    - reference/test_glm.py

STAT-4:
  requirement: Calibration reproduces the trial's covariate means.
  tests:
    - core/test_by_hand.py::test_calibration_reproduces_the_trial_means

STAT-5:
  requirement: Rare events give Fisher's exact test, and a defined result under separation.
  tests:
    - analysis/test_actg.py

STAT-6:
  requirement: The order of rows, the outcome's unit, the workers and the processor change no result.
  tests:
    - analysis/test_invariance.py
    - core/test_reproducibility.py
    - reference/test_workers.py

STAT-7:
  requirement: An exact interval excludes only what the test rejects, and names its shape.
  tests:
    - analysis/test_interval.py

STAT-8:
  requirement: Multiplicity, subgroups, non-zero nulls, tipping points and sensitivity displays are right.
  tests:
    - analysis/test_plan.py

STAT-9:
  requirement: A result that could mislead carries a warning.
  tests:
    - analysis/test_cautions.py

STAT-10:
  requirement: Two independent engines agree draw by draw.
  tests:
    - engines/test_on_data_sets.py
    - engines/test_on_generated_data.py
    - engines/test_agreement.py
    - reference/test_independence.py

STAT-11:
  requirement: Learners are seeded, use out-of-fold residuals, and announce their time.
  tests:
    - reference/test_learners.py
    - analysis/test_duration.py

STAT-12:
  requirement: ANCOVA with its blinded penalty equals its definition under any null, in little memory.
  tests:
    - core/test_ancova.py

STAT-13:
  requirement: Log-rank tests and curves by arm equal brute force, and are defined without events.
  tests:
    - core/test_times_to_event.py

STAT-14:
  requirement: The MMRM and the random slope give the usual software's figures, and are tested exactly.
  tests:
    - endpoints/test_repeated_measures.py
    - endpoints/test_random_slope.py
    - reference/test_mmrm.py
    - data/test_visits.py

STAT-15:
  requirement: Intercurrent events follow their strategies, and imputation gives the published figures.
  tests:
    - data/test_intercurrent.py
    - endpoints/test_imputation.py
    - endpoints/test_derived.py
    - reference/test_conditional_mean.py

STAT-16:
  requirement: A hazard ratio pools external controls, and a bound or a prior works on any discrepancy.
  tests:
    - endpoints/test_pooled_hazards.py
    - endpoints/test_visits_under_an_assumption.py

STAT-17:
  requirement: Published summaries are checked, and give the meta-analytic predictive prior.
  tests:
    - analysis/test_summaries.py

STAT-18:
  requirement: Counts, wins, ranks and regressions give the usual figures, and equal brute force.
  tests:
    - endpoints/test_counts.py
    - endpoints/test_regressions.py
    - endpoints/test_wins.py
    - endpoints/test_shared_follow_up.py
    - endpoints/test_ties.py
    - endpoints/test_scores_in_r.py
    - endpoints/test_usual_estimators.py
    - endpoints/test_logarithms.py

STAT-19:
  requirement: Several arms are each compared exactly, and their family-wise error is controlled.
  tests:
    - designs/test_several_arms.py
    - endpoints/test_several_arms.py
    - analysis/test_multiplicity.py
    - analysis/test_sets_and_arms.py
    - endpoints/test_pilot.py

STAT-20:
  requirement: Interim analyses hold their level exactly, for every endpoint and exact way of borrowing.
  tests:
    - designs/test_paths.py
    - analysis/test_boundaries.py
    - endpoints/test_over_the_looks.py
