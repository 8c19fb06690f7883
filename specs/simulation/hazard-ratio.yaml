# An oncology trial: the log-rank test, what adjustment and a registry add, and the events needed.
scenario_version: 1
study: {id: hazard-ratio, title: "A hazard ratio with a prognostic score"}
seed: 9
replicates: 2000
trials_per_registry: 50

generator:
  type: survival
  median: 14
  shape: 1.2
  dropout: 0.005
  accrual: 24
  follow_up: 12
  covariates:
    - {name: age, distribution: normal, mean: 65, sd: 9, slope: -0.03}
    - {name: stage, distribution: categorical, probabilities: [0.4, 0.4, 0.2], slope: -0.6}
    - {name: marker, distribution: normal, slope: -0.3}
    - {name: weight, distribution: normal}
  curves:
    - {shape: absolute, of: [weight], coefficient: -0.9}

grid:
  sizes: [{treated: 100, control: 50, external: 500}]
  effect: [0, 0.6]          # minus the log hazard ratio, given the covariates
  hidden_bias: [0.5]
  biased_share: [0.5]

endpoint: {type: hazard_ratio}
inference: {alpha: 0.025, alternative: less, draws: 399}
analyses:
  - {id: log-rank, borrowing: none}
  - {id: ancova, borrowing: none, estimator: ancova}
  - {id: prognostic, role: primary, borrowing: prognostic}
target_power: {power: 0.8, effect: 0.6, hidden_bias: 0.5, biased_share: 0.5}
