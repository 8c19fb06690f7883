# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: CLUSTERS
  title: Simulated trial with clinics randomized within regions
  simulated: true
seed: 6

randomization:
  design: clusters
  cluster: clinic
  strata: [region]                  # optional

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-clusters.csv}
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
