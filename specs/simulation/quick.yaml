# A first simulation, which takes seconds:  regfrt simulate quick.yaml --out quick
# It has too few replicates and draws to plan a trial with. docs/reference/simulation.md explains every key.
scenario_version: 1
study: {id: QUICK, title: A small trial with 50 external controls}
seed: 1
replicates: 100

generator:
  type: continuous
  sd: 1
  covariates:
    - {name: age, distribution: normal, mean: 60, sd: 10, slope: -0.05, selection: -0.02}
    - {name: stage, distribution: categorical, probabilities: [0.6, 0.4], slope: -0.5}

grid:
  sizes: [{treated: 40, control: 20, external: 50}]
  effect: [0, 0.6]
  hidden_bias: [0, 2, 6]
  biased_share: [0.5]

randomization: {design: stratified, strata: [stage]}
inference: {alpha: 0.05, alternative: two_sided, draws: 79}

analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full-borrowing, borrowing: full}
  - {id: selective, role: primary, borrowing: conformal, tuning: {resamples: 25}}

target_power: {power: 0.8, effect: 0.6, analyses: [no-borrowing]}
