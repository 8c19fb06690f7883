# Seconds per fit of R's mmrm on redrawn arms, the best of three. Called by mmrm.py with
# antidepressant.csv and the number of fits.
if (!suppressMessages(suppressWarnings(require(mmrm, quietly = TRUE)))) quit(status = 3)
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1], colClasses = c(PATIENT = "factor", VISIT = "factor"))
fits <- as.integer(arguments[2])
arms <- trial$THERAPY[match(levels(trial$PATIENT), trial$PATIENT)]
set.seed(1)
elapsed <- replicate(3, system.time(for (draw in seq_len(fits)) {
  trial$arm <- sample(arms)[trial$PATIENT]
  mmrm(CHANGE ~ VISIT * (arm + BASVAL) + GENDER + us(VISIT | PATIENT), trial)
})[["elapsed"]])
cat("\n", min(elapsed) / fits, "\n")
