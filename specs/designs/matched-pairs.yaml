# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: MATCHED-PAIRS
  title: Simulated trial with pairs matched on age
  simulated: true
seed: 5

randomization:
  design: matched_pairs
  pair: pair                        # the column that names each subject's pair

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-matched-pairs.csv}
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
