spec_version: 1
study: {id: strata-ignored-in-se, simulated: true}
data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: trial.csv}
endpoints:
  y: {type: continuous, column: y}
randomization:
  design: stratified
  strata: [site]
inference: {draws: 199}
analyses:
- {id: a, role: primary, borrowing: none, exact_ci: true}
