# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: PERMUTED-BLOCKS
  title: Simulated trial with permuted blocks of random size
  simulated: true
seed: 4

randomization:
  design: permuted_blocks
  order: enrolled                   # numbers, or ISO 8601 dates or times
  strata: [site]
  block_sizes: [3, 6]               # equally likely, unless size_weights says otherwise
  ratio: {treated: 2, control: 1}

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-permuted-blocks.csv}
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
