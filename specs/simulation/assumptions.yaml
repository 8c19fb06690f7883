# What borrowing the level of the external controls gains, and risks, under a stated assumption.
scenario_version: 1
study: {id: assumptions, title: "A bias bound and a robust prior against hidden bias"}
seed: 11
replicates: 2000

generator: {type: continuous}

grid:
  sizes: [{treated: 50, control: 25, external: 500}]
  effect: [0, 0.6]
  hidden_bias: [-0.5, 0, 0.1, 0.2, 0.5, 1]

inference: {alpha: 0.025, alternative: greater, draws: 399}
analyses:
  - {id: trial-alone, borrowing: none}
  - {id: bound-0.1, borrowing: full, bias_bound: 0.1}
  - {id: bound-0.2, borrowing: full, bias_bound: 0.2}
  - {id: prior, borrowing: robust_prior, prior: {weight: 0.5, heterogeneity: 0.1}}
