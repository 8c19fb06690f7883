# A ratio of geometric means, with a margin: a simulated biomarker, adjusted for the logarithm of its
# baseline. Copy validation/reference/logs.csv to this folder.
spec_version: 1
study: {id: biomarker, title: A biomarker on the log scale, simulated: true}

data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: logs.csv}

covariates:
  base: {type: numeric, label: Neurofilament at baseline, unit: pg/mL}

endpoints:
  nfl:
    type: continuous
    label: Neurofilament
    unit: pg/mL
    column: late
    transform: log
    baseline: base                  # It enters the model as its logarithm too.

randomization: {design: complete}
inference: {alpha: 0.025, alternative: less, draws: 10000}

analyses:
  - {id: ratio, role: primary, borrowing: none, estimator: least_squares}
  - {id: by-a-tenth, role: secondary, borrowing: none, estimator: least_squares, null_effect: 0.9}
