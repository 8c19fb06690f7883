# Simulates arms.csv, a trial of three arms, and computes arms.json from it: one model for all
# arms, a dose against a dose and a trend, within an analysis set and by subgroup.
#
#     cd validation/reference && Rscript arms.R
source("runs.R")
set.seed(1)
doses <- c(C = 0, low = 10, T = 40)
arm <- sample(rep(names(doses), c(40, 25, 31)))
n <- length(arm)
all <- data.frame(
  id = seq_len(n), arm, x = round(rnorm(n), 1), kept = ifelse(runif(n) < 0.85, "Y", "N"),
  site = sample(c("a", "b", "c"), n, TRUE, c(0.5, 0.3, 0.2)), sex = sample(c("f", "m"), n, TRUE)
)
all$y <- with(all, round(doses[arm] / 30 * (1 + (sex == "m")) + x + (site == "b") + rnorm(n), 1))
all$count <- with(all, rnbinom(n, size = 2, mu = exp(1.2 + 0.3 * x - doses[arm] / 60)))
write.csv(all, "arms.csv", row.names = FALSE, quote = FALSE)
trial <- transform(all[all$kept == "Y", ], dose = doses[arm])

named <- function(figures, names, prefix) setNames(figures, paste0(prefix, names))
term <- function(fit, name, prefix = "") {
  figures <- c(coef(summary(fit))[name, -3], confint(fit)[name, ], fit$df.residual)
  named(figures, c("estimate", "se", "p_asymptotic", "ci.0", "ci.1", "df"), prefix)
}
against <- function(control) transform(trial, arm = relevel(factor(arm), control))

# Least-squares means: at the mean of x in all arms, and with equal weights for the sites.
means <- function(fit, arms) {
  grid <- expand.grid(arm = fit$xlevels$arm, x = mean(trial$x), site = c("a", "b", "c"))
  rows <- rowsum(model.matrix(delete.response(terms(fit)), grid), grid$arm)[arms, ] / 3
  figures <- c(rows %*% coef(fit), sqrt(diag(rows %*% vcov(fit) %*% t(rows))))
  named(figures, c("treated_mean", "control_mean", "treated_se", "control_se"), "")
}
pair <- function(control) {
  fit <- lm(y ~ arm + x + site, against(control))
  c(term(fit, "armT"), means(fit, c("T", control)))
}
by_sex <- function(formula, name, crossed) {
  levels <- Map(function(level, at) {
    term(lm(formula, subset(against("C"), sex == level)), name, sprintf("subgroups.%d.", at))
  }, c("f", "m"), 0:1)
  fits <- lapply(crossed, function(terms) lm(update(formula, terms), against("C")))
  c(unlist(unname(levels)), subgroups.0.p_interaction = anova(fits[[1]], fits[[2]])[2, "Pr(>F)"])
}
rates <- MASS::glm.nb(count ~ arm + x + site, against("low"), control = glm.control(1e-12, 100))
two_arms <- lm(y ~ arm + x + site, droplevels(subset(against("low"), arm != "C")))

linear <- function(expected, ...) {
  analysis(expected, endpoint = "y", estimator = "least_squares", analysis_set = "kept", ...)
}
analyses <- list(
  high = linear(
    c(pair("C"), by_sex(y ~ arm + x + site, "armT", c(~ . + sex * I(arm == "low"), ~ . + sex * arm))),
    all_arms = TRUE, by = list("sex")
  ),
  `high-low` = linear(pair("low"), all_arms = TRUE, control = "low"),
  `two-arms` = linear(term(two_arms, "armT"), control = "low"),
  trend = linear(
    c(term(lm(y ~ dose + x + site, trial), "dose"), by_sex(y ~ dose + x + site, "dose", c(~ . + sex, ~ . + sex * dose))),
    trend = TRUE, by = list("sex")
  ),
  rates = analysis(
    c(estimate = exp(coef(rates)[["armT"]]), se = sqrt(vcov(rates)["armT", "armT"])),
    endpoint = "count", analysis_set = "kept", all_arms = TRUE, control = "low"
  )
)
factor_of <- function(levels, ...) list(type = "categorical", levels = levels, ...)
runs <- list(run(
  analyses, list(list(trial = "id > 0")),
  data = list(arm = list(other = list("low"), doses = as.list(doses))),
  covariates = list(x = list(type = "numeric"), site = factor_of(c("a", "b", "c")), sex = factor_of(c("f", "m"), adjust = FALSE)),
  endpoints = list(y = list(type = "continuous", column = "y"), count = list(type = "count", column = "count")),
  analysis_sets = list(kept = list(where = list(kept = "Y")))
))

write_case(
  "arms",
  title = "Simulated, three arms in one model, with a trend, an analysis set and subgroups",
  versions = versions("MASS"), runs = runs
)
