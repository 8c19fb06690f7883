# Repeated measures from ADaM: ADSL and the ADAS-Cog totals of CDISC's pilot study.
# Copy adsl.xpt from the ADaM examples of https://github.com/cdisc-org/DataExchange-DatasetJson to
# this folder, and save `adam_adqsadas` of the R package safetyData as adas.csv.
spec_version: 1
study: {id: CDISCPILOT01, title: Xanomeline in mild to moderate Alzheimer's disease}

data:
  subject: USUBJID
  arm:
    column: TRT01P
    treated: Xanomeline High Dose
    control: Placebo
    other: [Xanomeline Low Dose]
  trial:
    file: adsl.xpt
    where: {ITTFL: Y}

covariates:
  AGE: {type: numeric}

endpoints:
  adas:
    type: repeated_measures
    label: Change in ADAS-Cog
    dataset: adas.csv
    parameter: ACTOT
    variable: CHG                   # A change is adjusted for its baseline, the covariate ACTOT.BASE.
    visits: [8, 16, 24]
    records: {DTYPE: ""}            # Observed values: none carried forward.

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: less, draws: 10000}

analyses:
  - {id: mmrm, borrowing: none, mmrm: {by_visit: [ACTOT.BASE]}}
