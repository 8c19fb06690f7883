# The retuned test costs a hundred times as much as the combined one: hence few draws and trials.
scenario_version: 1
study: {id: retuned-level, title: "The level of the retuned test"}
seed: 2
replicates: 3000

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0]
  hidden_bias: [0, 8]
  biased_share: [0.5]

inference: {draws: 39}
analyses:
  - {id: no-borrowing, borrowing: none}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
  - id: retuned
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    tuning: {test: retuned}
