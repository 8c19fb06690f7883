# As paper-50.yaml, with the sign of the selection model as the paper prints it, and not as its
# authors' program has it. The trial's mean effect is then 0.2939.
scenario_version: 1
study: {id: paper-as-printed, title: "The paper's study with the selection model as printed"}
seed: 1
replicates: 2000

generator:
  type: continuous
  sd: 1
  external_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: -0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, modifier: 1, selection: -0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0.2939]
  hidden_bias: [0, 2, 4, 8]
  biased_share: [0.5]

inference: {draws: 199}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: absolute_residual}
    threshold: adaptive
