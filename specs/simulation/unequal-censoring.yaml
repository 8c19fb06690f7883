# No effect, but the controls drop out ten times as fast as the treated.
scenario_version: 1
study: {id: unequal-censoring, title: "Restricted mean survival when censoring differs by arm"}
seed: 10
replicates: 4000

generator: {type: survival, median: 2, dropout: 0.5, treated_dropout: 0.05}

grid:
  sizes: [{treated: 100, control: 50, external: 0}]
  effect: [0, 0.6]

endpoint: {type: rmst, horizon: 3}
inference: {alpha: 0.025, alternative: greater, draws: 199}
analyses:
  - {id: pseudo-observations, borrowing: none}
  - {id: kaplan-meier, borrowing: none, estimator: kaplan_meier}
