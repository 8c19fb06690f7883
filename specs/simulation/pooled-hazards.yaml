# What each way of pooling external controls into a hazard ratio gains, and risks, under drift.
scenario_version: 1
study: {id: pooled-hazards, title: "A hazard ratio with pooled controls"}
seed: 24
replicates: 2000

generator:
  type: survival
  median: 2
  accrual: 2
  follow_up: 2
  covariates:
    - {name: x1, distribution: normal, slope: 0.3, selection: 0.4}
    - {name: x2, distribution: normal, slope: 0.3, selection: 0.4}

grid:
  sizes: [{treated: 100, control: 50, external: 300}]
  effect: [0, 0.54]                         # A marginal ratio of 0.6.
  hidden_bias: [0, 0.0953, 0.1823, 0.4055]  # External hazards 1.1, 1.2 and 1.5 times as high.

endpoint: {type: hazard_ratio}
inference: {alpha: 0.025, alternative: less, draws: 199}
analyses:
  - {id: trial-alone, borrowing: none}
  - {id: adjusted, borrowing: none, estimator: ancova}
  - {id: pooled, borrowing: full}
  - {id: bound-1.1, borrowing: full, bias_bound: 1.1}
  - {id: bound-1.2, borrowing: full, bias_bound: 1.2}
  - {id: prior, borrowing: robust_prior, prior: {weight: 0.5, heterogeneity: 0.1}}
