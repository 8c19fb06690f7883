# A binary endpoint with rare events: the trial ACTG 036, with the placebo arm of ACTG 019.
# `race` nearly separates the outcome, so the report shows fallbacks.
# The data are `actg036` and `actg019` of the R package hdbayes. Add a column `id` that numbers the
# subjects, and save them as actg036.csv and actg019.csv beside this file.
spec_version: 1
study: {id: ACTG-036, title: Zidovudine against placebo in asymptomatic HIV infection}
seed: 36

data:
  subject: id
  arm: {column: treatment, treated: 1, control: 0}
  trial: {file: actg036.csv}
  external:
    - name: actg019
      file: actg019.csv
      where: {treatment: 0}
      description: The placebo arm of the earlier trial ACTG 019.

covariates:
  age: {type: numeric, label: Age, unit: years, min: 0, max: 110}
  cd4: {type: numeric, label: CD4 count, min: 0}
  race: {type: categorical, label: Race, levels: [0, 1]}

endpoints:
  progression: {type: binary, label: Progression or death, column: outcome, event: 1}

randomization: {design: complete}
inference: {alpha: 0.05, alternative: two_sided, draws: 10000}

analyses:
  - {id: unadjusted, borrowing: none, estimator: difference_in_means}
  - {id: no-borrowing, borrowing: none}
  - {id: full-borrowing, borrowing: full}
  - id: selective
    role: primary
    borrowing: conformal
    measure: risk_difference
    conformal: {method: cv+, score: nearest_neighbor, label_conditional: true}
  - id: risk-ratio
    borrowing: conformal
    measure: risk_ratio
    conformal: {method: cv+, score: nearest_neighbor, label_conditional: true}
  - id: odds-ratio
    borrowing: conformal
    measure: odds_ratio
    conformal: {method: cv+, score: nearest_neighbor, label_conditional: true}
