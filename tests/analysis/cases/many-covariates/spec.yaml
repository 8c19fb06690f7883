spec_version: 1
study: {id: many-covariates, simulated: true}
seed: 1
data:
  subject: id
  arm: {column: arm, treated: Drug, control: Placebo}
  trial: {file: trial.csv}
  external:
  - {name: registry, file: registry.csv}
covariates:
  site:
    type: categorical
    levels: [S0, S1, S2, S3, S4, S5, S6, S7, S8, S9, S10, S11, S12, S13, S14, S15, S16, S17, S18, 
        S19]
  age: {type: numeric, min: 18, max: 110}
  sex:
    type: categorical
    levels: [Female, Male]
  weight: {type: numeric}
  marker: {type: numeric}
  smoker:
    type: categorical
    levels: [0, 1]
endpoints:
  score: {type: continuous, column: score}
  response: {type: binary, column: response, event: Yes}
inference: {alpha: 0.05, draws: 19}
analyses:
- {id: main, role: primary, endpoint: score, borrowing: conformal, threshold: 0.5, exact_ci: false}
- {id: resp, endpoint: response, borrowing: none}
