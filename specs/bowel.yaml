# Four doses against placebo, by Dunnett's closed test: a dose-ranging trial in irritable bowel syndrome.
# Save `IBScovars` of the R package DoseFinding in this folder as bowel.csv, with a column `id`.
spec_version: 1
study: {id: IBS, title: Dose ranging in irritable bowel syndrome}

data:
  subject: id
  arm: {column: dose, treated: 4, control: 0, other: [3, 2, 1]}
  trial: {file: bowel.csv}

endpoints:
  pain: {type: continuous, label: Baseline-adjusted abdominal pain score, column: resp}

randomization: {design: complete}   # For illustration: state the design of your own trial.
inference: {alpha: 0.025, alternative: greater, draws: 10000}

analyses:
  - {id: dose-4, role: primary, borrowing: none, estimator: least_squares}
  - {id: dose-3, role: secondary, treated: 3, borrowing: none, estimator: least_squares}
  - {id: dose-2, role: secondary, treated: 2, borrowing: none, estimator: least_squares}
  - {id: dose-1, role: secondary, treated: 1, borrowing: none, estimator: least_squares}
  - {id: any-dose, treated: [1, 2, 3, 4], borrowing: none, estimator: least_squares}

multiplicity: {method: dunnett, analyses: [dose-4, dose-3, dose-2, dose-1]}
