# Seconds per draw of intFRT's randomization test. Called by intfrt.py with:
# a CSV file, the conformal method, the score, the number of draws, and optionally a folder of
# intFRT's R files to use in place of the installed package.
arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) > 4) {
  suppressMessages(for (name in c("dplyr", "purrr", "tibble")) library(name, character.only = TRUE))
  for (file in list.files(arguments[5], "[.]R$", full.names = TRUE)) source(file)
} else if (!suppressWarnings(require(intFRT, quietly = TRUE))) {
  quit(status = 3)
}
subjects <- read.csv(arguments[1])
covariates <- as.matrix(subjects[setdiff(names(subjects), c("y", "arm", "in_trial"))])

elapsed <- function(draws) {
  system.time(suppressWarnings(ec_borrow(
    subjects$y, subjects$arm, subjects$in_trial, covariates,
    method = "Conformal Selective Borrow AIPW", gamma_sel = 0.6,
    cf = arguments[2], cf_score = arguments[3], n_fisher = draws
  )))[["elapsed"]]
}
invisible(elapsed(2)) # Loads packages and compiles the byte code.
draws <- as.integer(arguments[4])
cat("\n", (elapsed(draws) - elapsed(NULL)) / draws, "\n")
