# The setting of prognostic.yaml without any effect, in a smaller trial.
scenario_version: 1
study: {id: prognostic-level, title: "The level of prognostic borrowing"}
seed: 7
replicates: 10000
trials_per_registry: 50

generator:
  type: continuous
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2}
    - {name: x2, distribution: uniform, min: -2, max: 2}
    - {name: x3, distribution: uniform, min: -2, max: 2}
    - {name: x4, distribution: uniform, min: -2, max: 2, slope: 0.5}
    - {name: x5, distribution: uniform, min: -2, max: 2}
    - {name: x6, distribution: uniform, min: -2, max: 2}
  curves:
    - {shape: sine, of: [x1], frequency: 2}
    - {shape: square, of: [x2], coefficient: 0.6}
    - {shape: absolute, of: [x3]}
    - {shape: linear, of: [x4, x5], coefficient: 0.3}

grid:
  sizes: [{treated: 50, control: 25, external: 500}]
  effect: [0]
  hidden_bias: [0, 3]
  biased_share: [0.5]

inference: {alpha: 0.025, alternative: greater, draws: 199}
analyses:
  - {id: prognostic, borrowing: prognostic}
