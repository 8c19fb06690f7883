# The data are simulated, by make_data.py. docs/methods/designs.md explains the design.
spec_version: 1
study:
  id: BIASED-COIN
  title: Simulated trial with Efron's biased coin
  simulated: true
seed: 7

randomization:
  design: biased_coin
  order: enrolled
  probability: 0.75                 # of the arm that is behind; the default is 2/3

data:
  subject: id
  arm: {column: arm, treated: A, control: P}
  trial: {file: simulated-biased-coin.csv}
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
