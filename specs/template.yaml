# A regfrt spec. Edit it, then: regfrt check, regfrt freeze, regfrt run.
# `regfrt schema` prints every key, for an editor that reads JSON Schema.
spec_version: 1
study: {id: STUDY-01, title: The title of the study}
seed: 1                             # fixes every random choice

# estimand:                         # the five attributes of ICH E9(R1), in words
#   treatment: ...
#   population: ...
#   variable: ...
#   intercurrent_events: ...
#   summary: ...

data:                               # paths are relative to this file
  subject: id
  arm: {column: arm, treated: Drug, control: Placebo}
  trial: {file: trial.csv}          # everyone randomized; `where: {column: value}` picks rows
  external:                         # any number of sources; they need no arm column
    - name: registry
      file: registry.csv
      # where: {age: {min: 18, below: 76}}      # the protocol's eligibility criteria
      # comparability: Why these subjects can stand in for the trial's controls.
  # derive:
  #   change: {difference: [week12, baseline]}

covariates:                         # measured before randomization
  age: {type: numeric, min: 18, max: 110}       # missing values are refused without `missing: median`
  sex: {type: categorical, levels: [F, M]}

endpoints:
  outcome: {type: continuous, column: outcome}
  # response: {type: binary, column: response, event: Y}
  # survival: {type: rmst, time: months, event: {column: died, value: 1}, horizon: 24}
  # hazard: {type: hazard_ratio, time: months, event: {column: died, value: 1}}

# The ratio is 1 unless stated; with `ratio: null`, only the common range applies.
# matching: {ratio: 1, exact: [sex], common_range: [age]}

# The test is exact only under the design that the trial really used.
randomization: {design: complete}
# randomization: {design: stratified, strata: [site]}
# randomization: {design: permuted_blocks, order: enrolled, strata: [site], block_sizes: [4]}

# Regulators decide one-sided at 2.5%. Write `less` where lower is better, as for a hazard ratio.
inference: {alpha: 0.025, alternative: greater, draws: 10000}

analyses:
  - id: prognostic                  # learns a score from the external controls, and adjusts for it
    role: primary                   # exactly one analysis is primary
    borrowing: prognostic
  - {id: trial-only, borrowing: none, estimator: ancova}
  - id: selective                   # pools the external controls that resemble the trial's
    borrowing: conformal            # not for a hazard ratio
    threshold: adaptive             # or a number from 0 to 1
