# The exact interval under a constant effect, for the methods that tune. An interval takes about a
# hundred tests: hence few draws and trials.
scenario_version: 1
study: {id: interval-tuned, title: "Coverage of the exact interval after tuning"}
seed: 1
replicates: 300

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
  hidden_bias: [2]
  biased_share: [0.5]

inference: {draws: 39}
analyses:
  - {id: selective, borrowing: conformal, threshold: adaptive, exact_ci: true}
  - {id: adaptive-lasso, borrowing: adaptive_lasso, exact_ci: true}
