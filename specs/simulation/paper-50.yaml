# The simulation of Zhu, Yang and Wang (ICML 2025). docs/evidence/paper-study.md has the results.
# Their effect is 0.4 + x1 + x2, whose mean in the trial is 0.5061.
scenario_version: 1
study: {id: paper-50, title: "The paper's study with 50 external controls"}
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

inference: {draws: 199}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
  - {id: threshold-0.4, borrowing: conformal, threshold: 0.4}
  - {id: threshold-0.6, borrowing: conformal, threshold: 0.6}
  - {id: threshold-0.8, borrowing: conformal, threshold: 0.8}
