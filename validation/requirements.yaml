# What regfrt must do, and the tests that show it: whole files under tests/, or single functions.
# tests/test_traceability.py fails on a requirement without a test, and on a test file without one.

SPEC-1:
  requirement: An unknown key, a repeated key or a wrong type is refused with its line and the likely intent.
  tests:
    - spec/test_loading.py

SPEC-2:
  requirement: Impossible combinations are refused, and exactly one analysis is primary.
  tests:
    - spec/test_rules.py
    - spec/test_randomization.py

SPEC-3:
  requirement: Nothing that is done once may look at the arm.
  tests:
    - spec/test_rules.py::test_nothing_done_once_may_look_at_the_arm
    - data/test_derivation.py::test_nothing_looks_at_the_arm

SPEC-4:
  requirement: The hash covers every default, and neither comments, key order nor a later release change it.
  tests:
    - spec/test_lock.py
    - spec/test_loading.py::test_the_order_of_keys_does_not_change_the_hash

SPEC-5:
  requirement: An unfrozen or changed spec does not run, and the change is shown.
  tests:
    - audit/test_freezing.py::test_an_unfrozen_spec_does_not_run_and_leaves_no_file
    - audit/test_freezing.py::test_a_changed_spec_is_refused_with_the_change

SPEC-6:
  requirement: The examples are valid, and the reference describes every key.
  tests:
    - spec/test_examples.py
    - core/designs/test_examples.py

SPEC-7:
  requirement: The demo, a first spec and the JSON Schema can be written.
  tests:
    - commands/test_starting.py

DATA-1:
  requirement: All faults are reported at once, by file, subject and column.
  tests:
    - data/test_schema.py

DATA-2:
  requirement: Checking the data shows no outcome by arm.
  tests:
    - data/test_check_command.py

DATA-3:
  requirement: No subject is dropped except by a rule, and every exclusion is counted.
  tests:
    - data/test_derivation.py::test_every_subject_is_accounted_for
    - data/test_reader_properties.py::test_any_cell_is_refused_or_loses_no_subject

DATA-4:
  requirement: Imputation and missing outcomes follow the spec's rules.
  tests:
    - data/test_derivation.py::test_imputation_is_by_source_with_arms_pooled
    - data/test_derivation.py::test_missing_outcomes_follow_the_rule

DATA-5:
  requirement: Pseudo-observations are the exact jackknife, for restricted means and landmarks.
  tests:
    - data/test_survival.py
    - data/test_public_data.py::test_lung_pseudo_observations

DATA-6:
  requirement: The common range and matching follow their definition.
  tests:
    - data/test_matching.py
    - data/test_public_data.py::test_lung_matching_in_any_order_of_rows

DATA-7:
  requirement: Every file format gives the same results.
  tests:
    - data/test_formats.py::test_every_format_gives_the_same_data_and_results

DATA-8:
  requirement: ADaM files are joined and filtered, and sources renamed, recoded and rescaled.
  tests:
    - data/test_sources.py
    - data/test_public_data.py::test_adam_values

DATA-9:
  requirement: Files as saved read like clean ones, and ambiguous ones are refused.
  tests:
    - data/test_as_saved.py
    - data/test_reader_properties.py

DATA-10:
  requirement: Arm labels, transport zeros, rare levels and odd identifiers do not change a result.
  tests:
    - data/test_known_pitfalls.py

DATA-11:
  requirement: Truncated, empty, mislabelled and oversized files are refused.
  tests:
    - data/test_formats.py::test_a_truncated_file_is_refused
    - data/test_formats.py::test_empty_files_are_refused
    - data/test_formats.py::test_mislabelled_files_are_refused
    - data/test_formats.py::test_limits

DESIGN-1:
  requirement: Redraws and enumerations have each design's probabilities.
  tests:
    - core/designs/test_distributions.py
    - core/designs/test_assignment_file.py

DESIGN-2:
  requirement: An assignment that the design cannot produce is refused by name.
  tests:
    - core/designs/test_refusals.py

DESIGN-3:
  requirement: Enumerated p-values equal brute force and SciPy's, and every design holds its level.
  tests:
    - core/designs/test_p_values.py

DESIGN-4:
  requirement: Random numbers follow their documented formula.
  tests:
    - test_streams.py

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

REPORT-1:
  requirement: The report and the plan state the methods, results and history of the run.
  tests:
    - report/test_studies.py
    - report/test_numbers.py

REPORT-2:
  requirement: Every table stands alone and shows the stored results.
  tests:
    - report/test_tables.py

REPORT-3:
  requirement: The PDF meets the rules for page, type, fonts, bookmarks and PDF/A-2.
  tests:
    - report/test_pdf.py

REPORT-4:
  requirement: Users' text stays text, rendering reads nothing else, and HTML needs no Pango.
  tests:
    - report/test_document.py
    - runfolder/test_tables.py

AUDIT-1:
  requirement: A run folder holds the documented files, the same in every run.
  tests:
    - test_pipeline.py
    - runfolder/test_documentation.py

AUDIT-2:
  requirement: The ledger is a hash chain that survives crashes and simultaneous runs.
  tests:
    - audit/test_ledger.py
    - audit/test_recording.py::test_two_runs_at_once_leave_a_sound_ledger_and_two_intact_folders

AUDIT-3:
  requirement: A folder appears whole or not at all, and is never overwritten.
  tests:
    - audit/test_recording.py

AUDIT-4:
  requirement: Verification names every changed, missing or added file and every ledger fault.
  tests:
    - audit/test_verification.py

AUDIT-5:
  requirement: Signatures tell an intact folder from a trusted one.
  tests:
    - audit/test_signatures.py

AUDIT-6:
  requirement: A time stamp is verified offline.
  tests:
    - audit/test_timestamps.py

AUDIT-7:
  requirement: An amendment keeps the earlier version and counts the runs before it.
  tests:
    - audit/test_freezing.py::test_amendments_keep_each_version_and_count_the_runs_before

SUBMIT-1:
  requirement: The package follows the eCTD's rules, with valid Define-XML and only the columns used.
  tests:
    - submission/test_package.py
    - submission/test_rtf.py

SUBMIT-2:
  requirement: Values survive SAS transport files exactly.
  tests:
    - submission/test_xpt.py

SUBMIT-3:
  requirement: Reproduction recomputes everything, changes nothing and catches forged results.
  tests:
    - submission/test_reproduce.py

SUBMIT-4:
  requirement: What a release stored opens in later releases.
  tests:
    - submission/test_stored_formats.py

SIM-1:
  requirement: Simulated trials have the stated distributions.
  tests:
    - simulation/test_populations.py
    - simulation/test_scenario.py

SIM-2:
  requirement: A simulated trial is analysed by the code that analyses a real one.
  tests:
    - simulation/test_same_as_a_trial.py

SIM-3:
  requirement: Operating characteristics, their errors and the sample size are right.
  tests:
    - simulation/test_characteristics.py
    - simulation/test_study.py::test_the_sample_size_is_that_of_the_t_test

SIM-4:
  requirement: A study is recorded like a run, resumes, and survives the loss of a worker.
  tests:
    - simulation/test_study.py
    - simulation/test_cluster.py

SIM-5:
  requirement: The documented studies are those of the stored scenarios and tables.
  tests:
    - simulation/test_stored_studies.py

USE-1:
  requirement: Failures end with a plain message and their exit status, and long work shows progress.
  tests:
    - commands/test_console.py

USE-2:
  requirement: Help and verification import no heavy library.
  tests:
    - commands/test_console.py::test_help_imports_no_heavy_library
    - audit/test_verification.py::test_verify_imports_no_heavy_library

USE-3:
  requirement: Compiled code is cached outside the installation.
  tests:
    - core/test_compiling.py

USE-4:
  requirement: Every library is declared and locked.
  tests:
    - test_packaging.py

USE-5:
  requirement: An installation can be qualified.
  tests:
    - qualification/test_qualify.py

USE-6:
  requirement: Every requirement has a test, and the docs lead to files and functions that exist.
  tests:
    - test_traceability.py

USE-7:
  requirement: Imports between packages point one way, from the documents back to the spec.
  tests:
    - test_imports.py
