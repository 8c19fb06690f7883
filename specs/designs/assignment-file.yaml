# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: ASSIGNMENT-FILE
  title: Simulated trial with constrained randomization of clinics
  simulated: true
seed: 9

randomization:
  design: assignment_file
  file: simulated-redraws.csv       # a row for each draw, a column for each subject
  cluster: clinic                   # only where the system assigns whole clusters
  description: Half the clinics are treated, and the arms' mean ages differ by under two years.

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-assignment-file.csv}
  external:
    - {name: registry, file: simulated-registry.csv}

covariates:
  age: {type: numeric, min: 18, max: 110, unit: years}
  sex: {type: categorical, levels: [F, M]}

endpoints:
  score: {type: continuous, column: score, unit: points}

inference: {draws: 499}

analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: selective, role: primary, borrowing: conformal, threshold: 0.6}
