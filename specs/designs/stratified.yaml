# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: STRATIFIED
  title: Simulated trial with stratified randomization
  simulated: true
seed: 3

randomization:
  design: stratified
  strata: [site, sex]               # each combination is a stratum
  ratio: {treated: 1, control: 1}   # optional: a stratum that misses it is refused

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-stratified.csv}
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
