# The study of `regfrt demo`, which simulates its data and saves this file beside them as study.yaml.
spec_version: 1
study: {id: DEMO-01, title: Demoximab in stage II or III disease (a simulated trial), simulated: true}
seed: 1

estimand:
  treatment: Demoximab against standard care.
  population: Adults with stage II or III disease, as enrolled in the trial.
  variable: Time to death from any cause, restricted to 24 months.
  intercurrent_events: Treatment policy; survival counts whatever treatment was stopped or started.
  summary: Difference in restricted mean survival time.

data:
  subject: id
  arm: {column: arm, treated: Demoximab, control: Standard care}
  trial: {file: trial.csv, description: A simulated trial randomized 2 to 1.}
  external:
    - name: registry
      file: registry.csv
      description: >-
        A simulated registry of patients on standard care. It was built to know something: the risk
        is U-shaped in two laboratory values, which it can teach and the small trial cannot.
      comparability: >-
        Older than the trial's subjects. About three in ten are frail in a way that no covariate
        records, and die much sooner.
    - name: earlier-trial
      file: earlier-trial.csv
      description: The simulated control arm of an earlier trial.
      comparability: Drawn from the same population as the trial.

covariates:
  age: {type: numeric, label: Age, unit: years, min: 18, max: 110}
  sex: {type: categorical, label: Sex, levels: [Female, Male]}
  stage: {type: categorical, label: Stage, levels: [II, III]}
  ecog: {type: categorical, label: Performance status, levels: [Fully active, Restricted]}
  ldh: {type: numeric, label: Lactate dehydrogenase, unit: U/L, min: 0}
  albumin: {type: numeric, label: Albumin, unit: g/L, min: 0}

endpoints:
  survival:
    type: rmst
    label: Overall survival
    unit: months
    time: months
    event: {column: died, value: 1}
    horizon: 24

matching: {ratio: 1, exact: [stage], common_range: [age]}
randomization: {design: complete}
inference: {alpha: 0.025, alternative: greater, draws: 4000}

analyses:
  - {id: unadjusted, borrowing: none, estimator: difference_in_means}
  - {id: adjusted, borrowing: none, estimator: ancova}
  - {id: prognostic, role: primary, borrowing: prognostic}
  - id: selective
    borrowing: conformal
    conformal: {method: cv+, score: quantile}
    threshold: adaptive
  - {id: full-borrowing, borrowing: full}
