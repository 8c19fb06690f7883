# As paper-50.yaml. The effect is 0.4 plus the five covariates: 0.9078 on average in the trial.
scenario_version: 1
study: {id: paper-correlated, title: "The paper's study with five correlated covariates"}
seed: 1
replicates: 2000

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  correlation: 0.6
  covariates:
    - {name: x1, distribution: normal, slope: 1, modifier: 1, selection: 0.1}
    - {name: x2, distribution: normal, slope: 1, modifier: 1, selection: 0.1}
    - {name: x3, distribution: normal, slope: 1, modifier: 1, selection: 0.1}
    - {name: x4, distribution: normal, slope: 1, modifier: 1, selection: 0.1}
    - {name: x5, distribution: normal, slope: 1, modifier: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0, 0.9078]
  hidden_bias: [0, 1, 2, 3, 4, 5, 6, 7, 8]
  biased_share: [0.5]

inference: {draws: 119}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
