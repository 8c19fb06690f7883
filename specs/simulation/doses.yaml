# Two doses under Dunnett's test, of which the lower does not work.
scenario_version: 1
study: {id: doses, title: Two doses against one control}
seed: 26
replicates: 500

generator:
  type: continuous
  covariates: [{name: x, distribution: normal, slope: 0.5}]
arms:
  - {name: High, effect: 1}
  - {name: Low, effect: 0}
grid:
  sizes: [{treated: 30, control: 30, external: 0}]
  effect: [0, 0.8]

inference: {alpha: 0.025, alternative: greater, draws: 199}
analyses:
  - {id: high, borrowing: none, estimator: least_squares}
  - {id: low, treated: Low, borrowing: none, estimator: least_squares}
multiplicity: {method: dunnett, analyses: [high, low]}
