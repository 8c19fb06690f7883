# ADaM data sets as a sponsor holds them: ADSL, a time-to-event and a by-visit data set.
# The data are CDISC's pilot study. Copy adsl.xpt, adtte.xpt and adcibc.xpt from the ADaM examples
# of https://github.com/cdisc-org/DataExchange-DatasetJson to this folder.
spec_version: 1
study: {id: CDISCPILOT01, title: Xanomeline in mild to moderate Alzheimer's disease}
seed: 1

data:
  subject: USUBJID
  arm:                              # Three arms: name the pair. The third is never reassigned.
    column: TRT01P
    treated: Xanomeline High Dose
    control: Placebo
    other: [Xanomeline Low Dose]
  trial:
    file: adsl.xpt                  # Dataset-JSON or sas7bdat would do as well.
    where: {ITTFL: Y}
  # The pilot study has no external controls. A registry would be brought to its terms like this:
  # external:
  #   - name: registry
  #     file: registry.xlsx
  #     sheet: Patients
  #     rename: {Patient: USUBJID, Gender: SEX, CIBIC: cibic.AVAL,
  #              Weeks: dermatologic.AVAL, Rash: dermatologic.CNSR}
  #     recode: {SEX: {Female: F, Male: M}, dermatologic.CNSR: {Yes: 0, No: 1}}
  #     rescale: {dermatologic.AVAL: {multiply: 7}}

covariates:                         # Labels and units come from the data sets.
  AGE: {type: numeric, min: 50, max: 100}
  SEX: {type: categorical, levels: [F, M]}
  MMSETOT: {type: numeric, min: 0, max: 30}

endpoints:
  cibic:
    type: continuous
    dataset: adcibc.xpt
    parameter: CIBICVAL
    at: Week 24                     # AVAL of that visit's record with ANL01FL.
    records: {EFFFL: Y}
    min: 1
    max: 7
    missing: complete_cases
  dermatologic:
    type: rmst
    dataset: adtte.xpt
    parameter: TTDE                 # AVAL and CNSR; any positive CNSR is a censoring.
    unit: days
    horizon: 168

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {draws: 10000}

analyses:
  - {id: cibic-adjusted, endpoint: cibic, borrowing: none, role: primary}
  - {id: cibic-unadjusted, endpoint: cibic, borrowing: none, estimator: difference_in_means}
  - {id: dermatologic, endpoint: dermatologic, borrowing: none}
