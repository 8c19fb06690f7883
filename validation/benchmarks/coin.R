# Seconds per draw of coin's log-rank test, the best of three. Called by coin.py with e1690.csv and
# the number of draws.
if (!suppressMessages(suppressWarnings(require(coin, quietly = TRUE)))) quit(status = 3)
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
draws <- as.integer(arguments[2])
elapsed <- replicate(3, system.time(pvalue(logrank_test(
  Surv(failtime, failcens) ~ factor(treatment), trial, distribution = approximate(nresample = draws)
)))[["elapsed"]])
cat("\n", min(elapsed) / draws, "\n")
