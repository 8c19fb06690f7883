# The log-rank test over three looks, in a small trial with unequal allocation.
scenario_version: 1
study: {id: looks, title: Interim analyses in a small trial}
seed: 27
replicates: 2000

generator: {type: survival, median: 1, accrual: 1, follow_up: 100}
grid:
  sizes: [{treated: 40, control: 20, external: 0}]
  effect: [0, 0.916]                # A hazard ratio of 0.4.

endpoint: {type: hazard_ratio}
inference: {alpha: 0.025, alternative: less, draws: 1999}
interim: {information: events, planned: 40, looks: [0.5, 0.75, 1]}
analyses:
  - {id: log-rank, borrowing: none}
