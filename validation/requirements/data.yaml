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
    - data/test_adam_endpoints.py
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

DATA-12:
  requirement: Copies of the arm, idle rules, one-sided losses and rounding are refused or reported.
  tests:
    - data/test_misreadings.py

DATA-13:
  requirement: Curves, their standard errors, medians and log-rank scores equal those of R's survival.
  tests:
    - data/test_curves.py

DATA-14:
  requirement: Competing events, delayed entry and strata are read and checked.
  tests:
    - data/test_times.py

DATA-15:
  requirement: Ranges, derived columns and summaries of records need no script before regfrt.
  tests:
    - data/test_deriving.py

DATA-16:
  requirement: R files, compressed files, Arrow tables and sparse workbooks read like any other.
  tests:
    - data/test_more_formats.py
    - data/test_r_workspaces.py
    - data/test_column_types.py

DATA-17:
  requirement: A filter on records loses no randomized subject unseen, and the flow counts subjects.
  tests:
    - data/test_census.py

DATA-18:
  requirement: Respelt identifiers and placeholder dates are refused, and times are read in full.
  tests:
    - data/test_identifiers.py
    - data/test_dates.py

DATA-19:
  requirement: Rounding in the last digits moves no subject across a cut-off.
  tests:
    - data/test_cut_offs.py

DATA-20:
  requirement: Visit dates out of order are refused, and an event after the study affects nothing.
  tests:
    - data/test_dated_events.py

DATA-21:
  requirement: Long files gain no subject and hide no imputed record, and a log of events may be empty.
  tests:
    - data/test_long_files.py

DATA-22:
  requirement: Repeated studies, empty frames, R's native encodings and single arms are recognised.
  tests:
    - data/test_small_files.py
