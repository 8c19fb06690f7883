# Repeated measures from a long file: the MMRM of a masked trial of an antidepressant.
# The data are those of the DIA's working group on missing data. Save `antidepressant_data` of the R
# package rbmi as antidepressant.csv in this folder.
spec_version: 1
study: {id: antidepressant, title: An antidepressant against placebo}

data:
  subject: PATIENT
  arm: {column: THERAPY, treated: DRUG, control: PLACEBO}
  trial: {file: antidepressant.csv, visit: VISIT}

covariates:
  BASVAL: {type: numeric, label: HAMD-17 at baseline}
  GENDER: {type: categorical, label: Sex, levels: [F, M]}

endpoints:
  hamd:
    type: repeated_measures
    label: Change in HAMD-17
    unit: points
    column: CHANGE
    visits: [4, 5, 6, 7]            # The arms are compared at the last.

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: less, draws: 10000}

analyses:
  - id: mmrm
    role: primary
    borrowing: none
    mmrm: {by_visit: [BASVAL], covariance: [unstructured, toeplitz]}
