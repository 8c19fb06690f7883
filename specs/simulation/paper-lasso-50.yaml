# The trials of paper-50.yaml, analysed by the paper's comparator. As in the paper only asymptotic
# inference is studied, so the exact test has a single draw and its columns mean nothing.
scenario_version: 1
study: {id: paper-lasso-50, title: "Adaptive lasso borrowing with 50 external controls"}
seed: 1
replicates: 2000

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0, 0.5061]
  hidden_bias: [0, 1, 2, 3, 4, 5, 6, 7, 8]
  biased_share: [0.5]

inference: {draws: 1}
analyses:
  - {id: adaptive-lasso, borrowing: adaptive_lasso}
