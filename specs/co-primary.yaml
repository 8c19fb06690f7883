# Two co-primary endpoints: the trial succeeds only if both tests reject, each at the full level.
#
# `regfrt demo demo` writes the simulated data and a copy of this file. Then:
#   regfrt run demo/examples/co-primary.yaml --draft --out co-primary
spec_version: 1
study: {id: EXAMPLE, title: Two co-primary endpoints, simulated: true}

data:
  subject: id
  arm: {column: arm, treated: Demoximab, control: Standard care}
  trial: {file: ../trial.csv}
  external:
    - {name: registry, file: ../registry.csv}

covariates:
  age: {type: numeric, unit: years}

endpoints:
  score: {type: continuous, label: Change in function score, unit: points, column: score}
  response: {type: binary, label: Response, column: response, event: Y}

randomization: {design: complete}
inference: {alpha: 0.025, alternative: greater, draws: 2000}  # One side, so that harm cannot count.

analyses:
  - {id: score, role: primary, endpoint: score, borrowing: prognostic}
  - {id: response, role: primary, endpoint: response, borrowing: prognostic}

multiplicity: {method: co_primary, analyses: [score, response]}
