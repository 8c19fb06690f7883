# No effect, and the external controls are lower by just the bound.
scenario_version: 1
study: {id: at-the-bound, title: "The type I error at the bias bound, with covariates"}
seed: 12
replicates: 10000

generator:
  type: continuous
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}

grid:
  sizes:
    - {treated: 50, control: 25, external: 50}
    - {treated: 50, control: 25, external: 500}
  effect: [0]
  hidden_bias: [0.2]

inference: {alpha: 0.025, alternative: greater, draws: 39}
analyses:
  - {id: bound-0.2, borrowing: full, bias_bound: 0.2}
