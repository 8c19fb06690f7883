# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: BERNOULLI
  title: Simulated trial with a coin for each subject
  simulated: true
seed: 2

randomization:
  design: bernoulli
  probability: 0.6                  # of the treated arm

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-bernoulli.csv}
  external:
    - {name: registry, file: simulated-registry.csv}

covariates:
  age: {type: numeric, min: 18, max: 110, unit: years}
  sex: {type: categorical, levels: [F, M]}

endpoints:
  score: {type: continuous, column: score, unit: points}

inference: {draws: 1999}

analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: selective, role: primary, borrowing: conformal, threshold: 0.6}
