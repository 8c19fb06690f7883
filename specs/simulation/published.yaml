# The curve that an agency asks for: a prior from published controls, as the trial drifts from them.
scenario_version: 1
study: {id: published, title: "A meta-analytic predictive prior under drift"}
seed: 24
replicates: 2000

generator: {type: binary, risk: 0.25}
summaries:                  # Invented; with a `frozen_spec`, its file supplies them.
  - {subjects: 120, events: 27}
  - {subjects: 90, events: 26}
  - {subjects: 60, events: 11}
  - {subjects: 50, events: 16}
  - {subjects: 40, events: 10}

grid:
  sizes: [{treated: 24, control: 6, external: 0}]
  effect: [0, 1.5]
  hidden_bias: [-0.5, 0, 0.5, 1, 1.5, 2]    # Added to the trial's log odds.

inference: {alpha: 0.025, alternative: greater, draws: 399}
analyses:
  - {id: trial-alone, borrowing: none}
  - {id: robust, borrowing: robust_prior, prior: {weight: 0.8, heterogeneity: {half_normal: 1}}}
  - {id: not-robust, borrowing: robust_prior, prior: {weight: 1, heterogeneity: {half_normal: 1}}}
