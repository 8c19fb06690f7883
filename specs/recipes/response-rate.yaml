# A recipe of the manual. `regfrt demo demo` copies it to demo/recipes, with its simulated data.
spec_version: 1
study: {id: RESPONSE-RATE, title: Response at week 12 in three regions, simulated: true}

data:
  subject: id
  arm: {column: arm, treated: drug, control: placebo}
  trial: {file: regions.csv}
covariates:
  region: {type: categorical, levels: [americas, europe, asia]}
endpoints:
  response: {type: binary, column: response, event: 1}
randomization: {design: stratified, strata: [region]}
inference: {alpha: 0.025, alternative: greater}
analyses:
  - {id: difference, role: primary, borrowing: none, estimator: mantel_haenszel}
  - {id: odds, borrowing: none, estimator: mantel_haenszel, measure: odds_ratio}
  - {id: logistic, borrowing: none, estimator: logistic}
