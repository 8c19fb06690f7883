# A survival trial in permuted blocks, with a matched registry of which a part is frailer.
scenario_version: 1
study: {id: SURVIVAL, title: Restricted mean survival with a matched registry}
replicates: 1000

generator:
  type: survival
  median: 18
  shape: 1.2
  dropout: 0.01
  covariates:
    - {name: age, distribution: normal, mean: 65, sd: 9, slope: -0.03, selection: -0.04}
    - {name: stage, distribution: categorical, probabilities: [0.5, 0.5], slope: -0.5}

grid:
  sizes: [{treated: 80, control: 40, external: 400}]
  effect: [0, 0.5]          # minus the log hazard ratio: 0.5 is a hazard ratio of 0.61
  hidden_bias: [0, 0.5, 1.5]
  biased_share: [0.3]

endpoint: {type: rmst, horizon: 24, censoring_strata: [stage]}
matching: {ratio: 1, exact: [stage], common_range: [age]}
randomization:
  design: permuted_blocks
  order: enrolled
  strata: [stage]
  block_sizes: [6]
  ratio: {treated: 2, control: 1}
inference: {alpha: 0.025, alternative: greater, draws: 399}

analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full-borrowing, borrowing: full}
  - {id: selective, role: primary, borrowing: conformal}
