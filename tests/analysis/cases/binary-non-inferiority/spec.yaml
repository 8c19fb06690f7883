spec_version: 1
study: {id: binary-non-inferiority, simulated: true}
data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: trial.csv}
endpoints:
  y: {type: binary, column: r, event: 1}
inference: {draws: 199, alternative: greater, alpha: 0.025}
analyses:
- {id: a, role: primary, borrowing: none, null_effect: -0.1}
