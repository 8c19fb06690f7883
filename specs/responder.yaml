# A responder that is derived from repeated measures, after multiple imputation and with
# non-responder imputation. The data are those of antidepressant.yaml.
spec_version: 1
study: {id: responder, title: Response to an antidepressant}

data:
  subject: PATIENT
  arm: {column: THERAPY, treated: DRUG, control: PLACEBO}
  trial: {file: antidepressant.csv, visit: VISIT}

covariates:
  BASVAL: {type: numeric, label: HAMD-17 at baseline}

endpoints:
  hamd: {type: repeated_measures, label: Change in HAMD-17, column: CHANGE, visits: [4, 5, 6, 7]}
  responder:
    type: binary
    label: HAMD-17 lower by 7 or more
    from: {endpoint: hamd, visit: 7, max: -6.5}   # Scores are whole, and imputed values are not.
    missing: {value: 0}                           # For the analysis that does not impute.

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: greater, draws: 10000}

analyses:
  - id: at-random
    role: primary
    borrowing: none
    imputation: {method: multiple, assumption: missing_at_random}
    sensitivity: {delta: {treated: [0, 2, 4, 6]}}
  - id: jump
    role: sensitivity
    borrowing: none
    imputation: {method: multiple, assumption: jump_to_reference}
  - {id: non-responders, role: sensitivity, borrowing: none}
