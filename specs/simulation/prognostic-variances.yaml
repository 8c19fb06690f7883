# As unequal-variances.yaml. The arm that varies twice as much is the smaller, and then the larger.
scenario_version: 1
study: {id: prognostic-variances, title: "Prognostic borrowing when only the average effect is zero"}
seed: 8
replicates: 10000
trials_per_registry: 50

generator:
  type: continuous
  sd: 1
  treated_sd: 0.5
  covariates:
    - {name: x1, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}
    - {name: x2, distribution: uniform, min: -2, max: 2, slope: 1, selection: 0.1}

grid:
  sizes:
    - {treated: 50, control: 25, external: 500}
    - {treated: 25, control: 50, external: 500}
  effect: [0]
  hidden_bias: [1]

inference: {alpha: 0.025, alternative: greater, draws: 199}
analyses:
  - {id: prognostic, borrowing: prognostic}
