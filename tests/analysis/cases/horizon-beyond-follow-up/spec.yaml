spec_version: 1
study: {id: horizon-beyond-follow-up, simulated: true}
data:
  subject: id
  arm: {column: arm, treated: T, control: C}
  trial: {file: trial.csv}
endpoints:
  r:
    type: rmst
    time: time
    event: {column: dead, value: 1}
    horizon: 400
  s:
    type: survival_probability
    time: time
    event: {column: dead, value: 1}
    horizon: 400
inference: {draws: 199}
analyses:
- {id: rmst, endpoint: r, role: primary, borrowing: none, estimator: difference_in_means, exact_ci: 
    false}
- {id: landmark, endpoint: s, borrowing: none, estimator: difference_in_means}
