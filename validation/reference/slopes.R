# Simulates slopes.csv, a long file of three arms, and computes slopes.json from it by lmerTest:
# planned and actual times, strata, a score, all arms, and variances on their boundary. Some
# subjects have one value.
#
#     cd validation/reference && Rscript slopes.R
source("runs.R")
set.seed(1)
n <- 90
weeks <- c(2, 6, 12, 24)
subjects <- data.frame(
  id = 1:n, arm = sample(rep(c("C", "T", "low"), c(30, 36, 24))), x = round(rnorm(n), 1),
  score = round(rnorm(n), 1), site = sample(c("a", "b", "c"), n, TRUE),
  height = rnorm(n, 0, 2), slope = rnorm(n, 0, 0.15), last = sample(4, n, TRUE, c(0.15, 0.1, 0.1, 0.65))
)
long <- merge(subjects, data.frame(visit = 1:4))
long <- long[with(long, visit == 1 | (visit <= last & runif(4 * n) > 0.1)), ]
long <- long[order(long$id, long$visit), ]
long$planned <- weeks[long$visit]
long$week <- round(long$planned * runif(nrow(long), 0.8, 1.2), 1)
noise <- rnorm(nrow(long))
fixed <- with(long, 30 + x + (site == "b") + (0.1 * (arm == "T") + 0.05 * score + 0.03 * x - 0.3) * week)
long$y <- with(long, round(fixed + height + slope * week + noise, 1))
long$tied <- with(long, round(fixed + height * (1 + week / 20) + noise - 0.5 * fitted(lm(noise ~ factor(id) * week)), 1))
long$flat <- with(long, round(fixed + noise - 0.5 * fitted(lm(noise ~ factor(id) * week)), 1))
long <- long[c("id", "arm", "x", "score", "site", "visit", "planned", "week", "y", "tied", "flat")]
write.csv(long, "slopes.csv", row.names = FALSE, quote = FALSE)

# lmer's default optimiser stops short of the precision to which the stored values are compared.
control <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
by_lmer <- function(formula, time = "planned", arms = c("C", "T"), singular = FALSE, null = 0) {
  data <- long[long$arm %in% arms, ]
  data <- transform(data, t = data[[time]] / 10, treated = 1 * (arm == "T"), low = 1 * (arm == "low"))
  fit <- lmerTest::lmer(update(formula, ~ . + t + t:treated + (t | id)), data, control = control)
  stopifnot(lme4::isSingular(fit) == singular)
  contrast <- 0.1 * (names(lme4::fixef(fit)) == "t:treated")
  test <- lmerTest::contest1D(fit, contrast, rhs = null, confint = TRUE)
  G <- lme4::VarCorr(fit)$id
  c(setNames(unlist(test[c("Estimate", "Std. Error", "df", "lower", "upper", "Pr(>|t|)")]),
             c("estimate", "se", "df", "ci.0", "ci.1", "p_asymptotic")),
    details.model.intercept_sd = sqrt(G[1, 1]), details.model.slope_sd = sqrt(G[2, 2]) / 10,
    details.model.covariance = G[1, 2] / 10, details.model.residual_sd = sigma(fit),
    if (!any(grepl(":", labels(terms(formula))))) c(details.control.slope = lme4::fixef(fit)[["t"]] / 10))
}
slope <- function(expected, endpoint = "y", covariates = list("x"), ...) {
  analysis(expected, estimator = "random_slope", endpoint = endpoint, covariates = covariates, ...)
}
endpoint <- function(column, ...) list(type = "repeated_measures", column = column, visits = 1:4, times = weeks, ...)
of_the_file <- function(analyses, endpoints, ...) run(
  analyses, list(list(trial = "id > 0")), endpoints = endpoints,
  data = list(arm = list(other = list("low")), trial = list(visit = "visit")),
  covariates = list(x = list(type = "numeric"), score = list(type = "numeric")), ...
)
runs <- list(
  of_the_file(
    list(
      planned = slope(by_lmer(y ~ x)),
      margin = slope(by_lmer(y ~ x, null = 0.05), null_effect = 0.05),
      actual = slope(by_lmer(y ~ x * t, "week"), "actual", by_time = list("x")),
      score = slope(by_lmer(y ~ x + score * t), borrowing = "prognostic", prognostic = list(covariate = "score")),
      `all-arms` = slope(by_lmer(y ~ x + t + t:low, arms = c("C", "T", "low")), all_arms = TRUE),
      `correlation-1` = slope(by_lmer(tied ~ x * t + score * t, "week", singular = TRUE), "tied", list("x", "score"), by_time = list("x", "score")),
      `no-variance` = slope(by_lmer(flat ~ x * t + score * t + site, "week", singular = TRUE), "flat", list("x", "score", "site"), by_time = list("x", "score"))
    ),
    list(y = endpoint("y"), actual = endpoint("y", actual_times = "week"),
         tied = endpoint("tied", actual_times = "week"), flat = endpoint("flat", actual_times = "week"))
  ),
  of_the_file(
    list(strata = slope(by_lmer(y ~ x + site))), list(y = endpoint("y")),
    randomization = list(design = "stratified", strata = list("site"))
  )
)
runs[[1]]$spec$covariates$site <- list(type = "categorical", levels = c("a", "b", "c"))

write_case(
  "slopes",
  title = "Simulated, a random slope at planned and actual times, and on the boundary",
  versions = versions("lme4", "lmerTest"), runs = runs
)
