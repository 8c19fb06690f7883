spec_version: 1
study: {id: inferior-drug-passes, simulated: true}
data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: trial.csv}
  external:
  - {name: ext, file: ext.csv}
covariates:
  age: {type: numeric}
endpoints:
  y:
    type: survival_probability
    time: t
    event: {column: d, value: 1}
    horizon: 12
analyses:
- {id: selective, borrowing: conformal, null_effect: -0.15}
inference: {draws: 2000, alpha: 0.025, alternative: greater}
