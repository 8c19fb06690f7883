# Two endpoints by Hochberg's procedure, which assumes that they are not negatively dependent.
#
# `regfrt demo demo` writes the simulated data and a copy of this file. Then:
#   regfrt run demo/examples/hochberg.yaml --draft --out hochberg
spec_version: 1
study: {id: EXAMPLE, title: Two endpoints by Hochberg, simulated: true}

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
inference: {alpha: 0.025, alternative: greater, draws: 2000}

analyses:
  - {id: score, role: primary, endpoint: score, borrowing: prognostic}
  - {id: response, role: secondary, endpoint: response, borrowing: prognostic}

multiplicity: {method: hochberg, analyses: [score, response]}
