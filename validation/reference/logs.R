# Simulates logs.csv, a biomarker at two visits, and computes logs.json from it: geometric means and
# their ratio, with the logarithm of the baseline as a covariate.
#
#     cd validation/reference && Rscript logs.R
source("runs.R")
set.seed(1)
n <- 60
trial <- data.frame(id = 1:n, arm = sample(rep(c("C", "T"), c(24, 36))), base = round(rlnorm(n, 4, 0.7), 1))
trial$early <- with(trial, round(base * rlnorm(n, -0.2 * (arm == "T"), 0.3), 1))
trial$late <- with(trial, round(early * rlnorm(n, -0.2 * (arm == "T"), 0.3), 1))
trial$gaps <- ifelse(runif(n) < 0.1, NA, trial$late)
write.csv(trial, "logs.csv", row.names = FALSE, quote = FALSE, na = "")

by_lm <- function(y, margin = 1) {
  fit <- lm(log(y) ~ arm + log(base), trial)
  effect <- coef(summary(fit))["armT", ]
  means <- predict(fit, data.frame(arm = c("T", "C"), base = exp(mean(log(trial$base)))), se.fit = TRUE)
  p <- 2 * pt(-abs(effect[[1]] - log(margin)) / effect[[2]], fit$df.residual)
  setNames(c(exp(c(effect[1], confint(fit)["armT", ], means$fit)), effect[2], means$se.fit, p),
           c("estimate", "ci.0", "ci.1", "treated_mean", "control_mean", "se", "treated_se", "control_se", "p_asymptotic"))
}
linear <- function(expected, ...) analysis(expected, estimator = "least_squares", ...)
# Without missing values, an unstructured MMRM is the linear model of each visit.
by_visit <- c(by_lm(trial$late), setNames(by_lm(trial$early), paste0("visits.0.", names(by_lm(trial$early)))))
logged <- function(...) list(transform = "log", baseline = "base", ...)
runs <- list(run(
  list(
    ratio = linear(by_lm(trial$late), endpoint = "late"),
    margin = linear(by_lm(trial$late, 0.8), endpoint = "late", null_effect = 0.8),
    stated = linear(by_lm(replace(trial$gaps, is.na(trial$gaps), 200)), endpoint = "gaps"),
    mmrm = analysis(by_visit, endpoint = "both")
  ),
  list(list(trial = "id > 0")),
  covariates = list(base = list(type = "numeric")),
  endpoints = list(
    late = logged(type = "continuous", column = "late"),
    gaps = logged(type = "continuous", column = "gaps", missing = list(value = 200)),
    both = logged(type = "repeated_measures", columns = list(`1` = "early", `2` = "late"))
  )
))

write_case("logs", title = "Simulated, geometric means and their ratio", versions = versions("stats"), runs = runs)
