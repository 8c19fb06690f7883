# Three doses against one control under Hochberg's procedure. No dose works, or only the highest.
scenario_version: 1
study: {id: hochberg, title: Three doses by Hochberg's procedure}
seed: 26
replicates: 2000

generator:
  type: continuous
  covariates: [{name: x, distribution: normal, slope: 0.5}]
arms:
  - {name: High, effect: 1}
  - {name: Middle, effect: 0}
  - {name: Low, effect: 0}
grid:
  sizes: [{treated: 25, control: 25, external: 0}]
  effect: [0, 3]

# With 240 assignments, a half and a third of the level are attainable.
inference: {alpha: 0.025, alternative: greater, draws: 239}
analyses:
  - {id: high, borrowing: none, estimator: least_squares}
  - {id: middle, treated: Middle, borrowing: none, estimator: least_squares}
  - {id: low, treated: Low, borrowing: none, estimator: least_squares}
multiplicity: {method: hochberg, analyses: [high, middle, low]}
