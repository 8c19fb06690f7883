# The exact interval under a constant effect, for the methods that tune nothing.
scenario_version: 1
study: {id: interval-fixed, title: "Coverage of the exact interval"}
seed: 1
replicates: 500

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0.4]
  hidden_bias: [0, 2]
  biased_share: [0.5]

inference: {draws: 79}
analyses:
  - {id: no-borrowing, borrowing: none, exact_ci: true}
  - {id: full, borrowing: full, exact_ci: true}
  - {id: threshold-0.6, borrowing: conformal, threshold: 0.6, exact_ci: true}
