# The paper's sizes and covariates. Effect and hidden bias are log odds ratios.
scenario_version: 1
study: {id: binary, title: "A binary outcome"}
seed: 1
replicates: 2000

generator:
  type: binary
  risk: 0.3
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 0.5, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 0.5, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0, 1]
  hidden_bias: [-2, 0, 2]
  biased_share: [0.5]

inference: {draws: 119}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - {id: selective, borrowing: conformal, conformal: {score: nearest_neighbor}}
