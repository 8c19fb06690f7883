# Two doses and two endpoints of CDISC's pilot study, under a graphical multiplicity procedure.
# The data are those of adas-cog.yaml and adam.yaml: adsl.xpt, adcibc.xpt, adtte.xpt and adas.csv.
spec_version: 1
study: {id: CDISCPILOT01, title: Two doses of xanomeline in Alzheimer's disease}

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
    join:
      - file: adas.csv
        visit: AVISITN
        where: {PARAMCD: ACTOT, ANL01FL: Y, DTYPE: ""}
        rename: {AVAL: ADAS}
        columns: [CHG, ADAS]
      - file: adcibc.xpt
        where: {PARAMCD: CIBICVAL, AVISIT: Week 24, ANL01FL: Y, EFFFL: Y}
        rename: {AVAL: CIBIC24}
        columns: [CIBIC24]
      - {file: adtte.xpt, where: {PARAMCD: TTDE}, columns: [AVAL, CNSR]}

covariates:
  BASE: {type: numeric, label: ADAS-Cog at baseline, column: "ADAS[0]"}
  AGE: {type: numeric}

endpoints:
  adas: {type: repeated_measures, label: Change in ADAS-Cog, column: CHG, visits: [8, 16, 24]}
  cibic: {type: continuous, label: CIBIC+ at week 24, column: CIBIC24, missing: complete_cases}
  skin:
    type: hazard_ratio
    label: First dermatologic event
    time: AVAL
    unit: days
    event: {column: CNSR, value: 0}

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: less, draws: 10000}

analyses:
  - {id: adas-high, role: primary, endpoint: adas, borrowing: none}
  - {id: adas-low, role: secondary, endpoint: adas, treated: Xanomeline Low Dose, borrowing: none}
  - {id: cibic-high, role: secondary, endpoint: cibic, borrowing: none, estimator: least_squares}
  - id: cibic-low
    role: secondary
    endpoint: cibic
    treated: Xanomeline Low Dose
    borrowing: none
    estimator: least_squares
  - id: skin
    endpoint: skin
    treated: [Xanomeline High Dose, Xanomeline Low Dose]
    borrowing: none
    alternative: greater

multiplicity:                       # Each dose's CIBIC+ waits for its ADAS-Cog.
  method: graph
  analyses: [adas-high, adas-low, cibic-low, cibic-high]
  weights: {adas-high: 0.5, adas-low: 0.5}
  transitions:
    adas-high: {adas-low: 0.5, cibic-high: 0.5}
    adas-low: {adas-high: 0.5, cibic-low: 0.5}
    cibic-high: {adas-low: 1}
    cibic-low: {adas-high: 1}
