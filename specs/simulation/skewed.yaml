# The paper's setting with a constant effect, and noise that is exponential about its mean.
scenario_version: 1
study: {id: skewed, title: "A skewed outcome"}
seed: 1
replicates: 2000

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  skewness: 2
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0, 0.4]
  hidden_bias: [0, 2]
  biased_share: [0.5]

inference: {draws: 119}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
  - {id: selective-quantile, borrowing: conformal, conformal: {score: quantile}}
