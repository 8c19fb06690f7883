# Four visits, and those who do badly leave: the level, the power and the size needed of an MMRM.
scenario_version: 1
study: {id: repeated-measures, title: An MMRM under dropout}
replicates: 1000
trials_per_registry: 100

generator:
  type: repeated_measures
  mean: [-1, -2, -3, -4]
  sd: [2, 2.5, 3, 3.5]
  persistent: 0.3
  dropout: 0.25
  dropout_slope: -1         # At random. With `unseen_slope` it would not be.
  external_visits: [12, 24]
  covariates:
    - {name: baseline, distribution: normal, slope: 1}
    - {name: age, distribution: normal}
  curves:
    - {shape: absolute, of: [age], coefficient: -3}

grid:
  sizes: [{treated: 50, control: 25, external: 300}]
  effect: [0, 2.5]          # at the last visit

endpoint: {type: repeated_measures, visits: [6, 12, 18, 24]}
inference: {alpha: 0.025, alternative: greater, draws: 199}
analyses:
  - {id: mmrm, borrowing: none}
  - {id: prognostic, role: primary, borrowing: prognostic}
target_power: {power: 0.8, effect: 2.5}
