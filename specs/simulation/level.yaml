# The paper's setting without any effect, on other trials than those of paper-50.yaml.
scenario_version: 1
study: {id: level, title: "The level of the tuned-once and combined tests"}
seed: 2
replicates: 10000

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

inference: {draws: 199}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
