# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: MINIMISATION
  title: Simulated trial with Pocock-Simon minimisation
  simulated: true
seed: 8

randomization:
  design: minimisation
  order: enrolled
  factors: [site, sex, age_group]
  weights: [2, 1, 1]
  imbalance: range                  # or variance
  probability: 0.8                  # of the arm that gives the better balance

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-minimisation.csv}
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
