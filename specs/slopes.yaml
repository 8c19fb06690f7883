# The difference in slopes from a linear mixed model, at the planned weeks and at the actual ones.
# The data are those of antidepressant.yaml.
spec_version: 1
study: {id: slopes, title: The rate of change under an antidepressant}

data:
  subject: PATIENT
  arm: {column: THERAPY, treated: DRUG, control: PLACEBO}
  trial: {file: antidepressant.csv, visit: VISIT, rescale: {RELDAYS: {divide: 7}}}

covariates:
  BASVAL: {type: numeric, label: HAMD-17 at baseline}

endpoints:
  hamd: &hamd
    type: repeated_measures
    label: Change in HAMD-17
    unit: points
    column: CHANGE
    visits: [4, 5, 6, 7]
    times: [1, 2, 4, 6]             # Since randomization, when the arms share their mean.
    time_unit: week
  as-seen: {<<: *hamd, label: Change in HAMD-17 at actual times, actual_times: RELDAYS}

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: less, draws: 10000}

analyses:
  - {id: planned, role: primary, endpoint: hamd, borrowing: none, estimator: random_slope}
  - id: actual
    role: sensitivity
    endpoint: as-seen
    borrowing: none
    estimator: random_slope
    by_time: [BASVAL]
