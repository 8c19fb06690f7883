# Improvement in rheumatoid arthritis: a response rate within strata, and two regressions.
# The data are `Arthritis` of the R package vcd. Save them as arthritis.csv in this folder, with the
# columns' names in lower case.
spec_version: 1
study: {id: arthritis, title: A treatment against placebo in rheumatoid arthritis}

data:
  subject: id
  arm: {column: treatment, treated: Treated, control: Placebo}
  trial: {file: arthritis.csv}

covariates:
  age: {type: numeric, label: Age, unit: years}
  sex: {type: categorical, label: Sex, levels: [Female, Male]}

endpoints:
  response: {type: binary, label: Any improvement, column: improved, event: [Some, Marked]}
  grade: {type: ordinal, label: Improvement, column: improved, levels: [None, Some, Marked]}

randomization: {design: stratified, strata: [sex]}   # For illustration: state your own design.
inference: {alpha: 0.025, alternative: greater}

analyses:
  - {id: difference, role: primary, endpoint: response, borrowing: none, estimator: mantel_haenszel}
  - {id: margin, endpoint: response, borrowing: none, estimator: mantel_haenszel, null_effect: -0.1}
  - {id: firth, endpoint: response, borrowing: none, estimator: logistic, firth: true}
  - {id: shift, endpoint: grade, borrowing: none, estimator: proportional_odds}
  # A count takes `poisson` or `quasi_poisson` in the same way, and a hazard ratio `cox`.
