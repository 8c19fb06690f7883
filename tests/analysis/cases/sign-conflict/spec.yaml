spec_version: 1
study: {id: sign-conflict, simulated: true}
data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: trial.csv}
  external:
  - {name: ext, file: ext.csv}
covariates: {}
endpoints:
  y: {type: continuous, column: y}
analyses:
- {id: full, role: primary, borrowing: full}
inference: {draws: 2000, alpha: 0.025, alternative: greater}
