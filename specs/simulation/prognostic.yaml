# How many subjects a registry saves, where it knows a curved function that the trial cannot learn.
scenario_version: 1
study: {id: prognostic, title: "Sample size with a prognostic score"}
seed: 6
replicates: 1000
trials_per_registry: 20   # learning is the costly step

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
  sizes: [{treated: 80, control: 40, external: 500}]
  effect: [0, 0.6]

inference: {alpha: 0.025, alternative: greater, draws: 399}
analyses:
  - {id: ancova, borrowing: none, estimator: ancova}
  - {id: prognostic, role: primary, borrowing: prognostic}
limit: true
target_power: {power: 0.8, effect: 0.6}
