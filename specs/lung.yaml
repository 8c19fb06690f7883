# The application of Zhu, Yang and Wang (ICML 2025), on its semi-synthetic twin.
# The data are `lungcancer` of the R package intFRT. Save them as lungcancer.csv beside this file.
spec_version: 1
study: {id: LUNG-9633, title: Adjuvant chemotherapy in stage IB lung cancer}
seed: 9633

estimand:
  treatment: Adjuvant chemotherapy against observation, after resection.
  population: Patients with resected stage IB non-small-cell lung cancer, as enrolled in the trial.
  variable: Time to death from any cause, restricted to three years.
  intercurrent_events: Treatment policy; survival counts whatever treatment was stopped or started.
  summary: Difference in restricted mean survival time.

data:
  subject: patid
  arm: {column: treat, treated: 1, control: 0}
  trial: {file: lungcancer.csv, where: {cohort: C9633}}
  external:
    - {name: registry, file: lungcancer.csv, where: {cohort: EHR, treat: 0}}

covariates:
  sex: {type: categorical, levels: [0, 1]}
  age: {type: numeric, min: 18, max: 110}
  race: {type: categorical, levels: [0, 1]}
  hist: {type: categorical, levels: [0, 1]}
  tsize: {type: numeric, min: 0, missing: median}

endpoints:
  survival:
    type: rmst
    time: survtime
    event: {column: survcens, value: 1}
    horizon: 3
    censoring_strata: [sex, race, hist]
    cap: true

matching: {ratio: 1, exact: [hist], common_range: [age, tsize]}
randomization: {design: complete}
inference: {alpha: 0.05, alternative: two_sided, draws: 10000}

analyses:
  - {id: unadjusted, borrowing: none, estimator: difference_in_means}
  - {id: no-borrowing, borrowing: none}
  - {id: full-borrowing, borrowing: full}
  - id: selective
    role: primary
    borrowing: conformal
    conformal: {method: jackknife+, score: quantile}
    threshold: adaptive
    tuning: {resamples: 100, test: combined}
