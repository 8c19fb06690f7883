# Selection from an unbiased registry that is followed for ten years, and the trial for two to four.
scenario_version: 1
study: {id: longer-follow-up, title: "Selective borrowing from a registry with longer follow-up"}
seed: 24
replicates: 1000

generator:
  type: survival
  median: 2
  accrual: 2
  follow_up: 2
  external_follow_up: 10
  covariates:
    - {name: x1, distribution: normal, slope: 0.3, selection: 0.4}
    - {name: x2, distribution: normal, slope: 0.3, selection: 0.4}

grid:
  sizes: [{treated: 100, control: 50, external: 300}]
  effect: [0, 0.54]

endpoint: {type: hazard_ratio}
inference: {alpha: 0.025, alternative: less, draws: 199}
analyses:
  - {id: trial-alone, borrowing: none}
  - {id: full, borrowing: full}
  - {id: threshold-0.2, borrowing: conformal, threshold: 0.2}
  - {id: selective, borrowing: conformal, tuning: {resamples: 30}}
