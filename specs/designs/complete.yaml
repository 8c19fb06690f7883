# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: COMPLETE
  title: Simulated trial with complete randomization
  simulated: true
seed: 1

randomization:
  design: complete                  # the arm sizes are read from the data

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-complete.csv}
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
