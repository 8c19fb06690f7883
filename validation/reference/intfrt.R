# Recomputes the values of small.json, correlated.json and binary.json with the R package intFRT
# (github.com/ke-zhu/intFRT, commit 09959e3), and prints the largest differences. It writes nothing,
# and fails if a count differs or another value is off by more than 1e-6 of max(1, |value|).
#
#     cd validation/reference && Rscript intfrt.R FOLDER_OF_INTFRT
#
# It needs the packages dplyr, purrr, tibble, quantreg, RANN and jsonlite.
suppressMessages(for (name in c("dplyr", "purrr", "tibble")) library(name, character.only = TRUE))
folder <- commandArgs(trailingOnly = TRUE)
if (length(folder) != 1 || !file.exists(file.path(folder, "R", "ec_borrow.R"))) {
  stop("Give one argument: the folder of intFRT's sources, which holds R/ec_borrow.R.")
}
intfrt <- new.env()
for (file in list.files(file.path(folder, "R"), "[.]R$", full.names = TRUE)) sys.source(file, intfrt)
# intFRT shuffles the trial controls into folds. The stored values deal them in the order of the rows.
intfrt$sample <- identity

BORROWINGS <- c(none = "No Borrow", full = "Borrow", conformal = "Conformal Selective Borrow")
ESTIMATORS <- c(
  difference_in_means = "DiM", aipw = "AIPW", outcome_model = "OM", ipw = "IPW",
  normalized_ipw = "staIPW", pooled = "Naive"
)
SCORES <- c(
  absolute_residual = "AR", quantile = "CQR", scaled_residual = "local AR", nearest_neighbor = "NN"
)
FIGURES <- c(
  estimate = "est", se = "se", p_asymptotic = "p_value", borrowed = "n_sel",
  effective_borrowed = "ess_sel"
)

agrees <- TRUE
for (name in c("small", "correlated", "binary")) {
  case <- jsonlite::read_json(paste0(name, ".json"))
  subjects <- read.csv(paste0(name, ".csv"))
  # Only the nearest neighbour depends on units. regfrt standardises them, and intFRT does not.
  x <- scale(subjects[unlist(case$covariates)])
  in_trial <- as.numeric(subjects$source == "trial")
  family <- if (case$endpoint == "binary") "binomial" else "gaussian"

  differences <- unlist(lapply(case$analyses, function(entry) {
    analysis <- entry$analysis
    method <- paste(BORROWINGS[[analysis$borrowing]], ESTIMATORS[[analysis$estimator]])
    settings <- if (analysis$borrowing == "conformal") list(
      gamma_sel = analysis$threshold, cf = analysis$conformal$method,
      cf_score = SCORES[[analysis$conformal$score]]
    )
    arguments <- c(list(subjects$y, subjects$arm, in_trial, x, method, family), settings)
    stored <- unlist(entry$expected)
    found <- unlist(do.call(intfrt$ec_borrow, arguments)$res[FIGURES[names(stored)]])
    abs(found - stored) / pmax(1, abs(stored))
  }))

  controls <- subjects$arm == 0
  unequal <- unlist(lapply(case$conformal_p, function(entry) {
    p <- intfrt$conformal_p(
      x[controls, ], subjects$y[controls], in_trial[controls], family, entry$method,
      SCORES[[entry$score]], "glm", split_train = 0.75, cv_fold = 10, sig_level = 0.05
    )
    abs(p * entry$denominator - unlist(entry$numerators)) > 1e-9
  }))

  cat(sprintf(
    "%s: the largest difference in %d values is %.1e; %d of %d conformal p-values differ.\n",
    name, length(differences), max(differences), sum(unequal), length(unequal)
  ))
  agrees <- agrees && isTRUE(max(differences) <= 1e-6 && !any(unequal))
}
quit(status = as.integer(!agrees))
