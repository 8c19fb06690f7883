# No effect on average, but controls vary twice as much as the treated. No test is exact here.
scenario_version: 1
study: {id: unequal-variances, title: "The level when only the average effect is zero"}
seed: 4
replicates: 2000

generator:
  type: continuous
  sd: 1
  treated_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}

grid:
  sizes: [{treated: 50, control: 25, external: 50}]
  effect: [0]
  hidden_bias: [0, 1]

inference: {alpha: 0.025, alternative: greater, draws: 119}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full, borrowing: full}
  - {id: selective, borrowing: conformal}
  - {id: no-borrowing-studentized, borrowing: none, statistic: studentized}
  - {id: full-studentized, borrowing: full, statistic: studentized}
  - {id: selective-studentized, borrowing: conformal, statistic: studentized}
