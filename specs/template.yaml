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
      # comparability: Why these subjects can stand in for the trial's controls.

covariates:                         # measured before randomization
  age: {type: numeric, min: 18, max: 110}       # missing values are refused without `missing: median`
  sex: {type: categorical, levels: [F, M]}

endpoints:
  outcome: {type: continuous, column: outcome}
  # response: {type: binary, column: response, event: Y}
  # survival: {type: rmst, time: months, event: {column: died, value: 1}, horizon: 24}

# The ratio is 1 unless stated; with `ratio: null`, only the common range applies.
# matching: {ratio: 1, exact: [sex], common_range: [age]}

# The test is exact only under the design that the trial really used.
randomization: {design: complete}
# randomization: {design: stratified, strata: [site]}
# randomization: {design: permuted_blocks, order: enrolled, strata: [site], block_sizes: [4]}

inference: {alpha: 0.05, alternative: two_sided, draws: 10000}      # or greater, less

analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: full-borrowing, borrowing: full}
  - id: selective
    role: primary                   # exactly one analysis is primary
    borrowing: conformal
    threshold: adaptive             # or a number from 0 to 1
