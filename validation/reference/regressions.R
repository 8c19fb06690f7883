# Simulates regressions.csv, a stratified trial of three arms, and computes regressions.json from it:
# Mantel-Haenszel and the regressions, on ordinary data and on awkward ones.
#
#     cd validation/reference && Rscript regressions.R
#
# Site d has treated subjects only, and nobody at site c has the outcomes `rare` or `few`. Nobody has
# the grade 3. Times are tied, and some subjects enter late. `parted` is separated by the arm.
source("runs.R")
library(survival)
set.seed(1)
n <- 150
all <- data.frame(id = seq_len(n), site = rep(c("a", "b", "c", "d"), c(66, 48, 30, 6)), x = round(rnorm(n), 1))
all$arm <- ifelse(all$site == "d", "T", sample(c("T", "C", "low"), n, TRUE, c(0.45, 0.35, 0.2)))
predictor <- with(all, 0.8 * (arm == "T") + 0.4 * (arm == "low") + 0.7 * x - 0.6 * (site == "b"))
all <- within(all, {
  guess <- round(predictor - 0.8 * (arm == "T") - 0.4 * (arm == "low") + rnorm(n, 0, 0.5), 1)
  y <- rbinom(n, 1, plogis(predictor - 0.3))
  rare <- y * (site != "c")
  parted <- y * (arm == "T")
  grade <- c(1, 2, 4, 5)[findInterval(predictor + rlogis(n), c(-1, 0, 1.5)) + 1]
  years <- round(runif(n, 0.5, 2), 1)
  count <- rnbinom(n, size = 3, mu = years * exp(0.5 - predictor / 2))
  few <- count * (site != "c")
  time <- ceiling(8 * rexp(n, exp(-predictor / 2)))
  died <- rbinom(n, 1, 0.8)
  entry <- floor(time * runif(n) / 2) * rbinom(n, 1, 0.3)
})
write.csv(all, "regressions.csv", row.names = FALSE, quote = FALSE)
all$arm <- relevel(factor(all$arm), "C")
two <- droplevels(subset(all, arm != "low"))

wald <- function(b, se, df = Inf) {
  limits <- exp(b + c(-1, 1) * qt(0.975, df) * se)
  c(estimate = exp(b), se = se, ci.0 = limits[1], ci.1 = limits[2], p_asymptotic = 2 * pt(-abs(b / se), df))
}
arm_term <- function(fit, df = Inf) wald(coef(fit)[["armT"]], sqrt(vcov(fit)["armT", "armT"]), df)
by_glm <- function(formula, family, data = two) suppressWarnings(glm(formula, family, data, epsilon = 1e-14, maxit = 100))
firth <- function(formula) {
  glm(formula, binomial, two, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 500)
}
cox <- function(formula, ties, data = two) {
  arm_term(coxph(formula, data, ties = ties, control = coxph.control(eps = 1e-11, toler.chol = 1e-13)))
}
cumulative <- function(data) {
  fit <- ordinal::clm(factor(grade) ~ arm + x + site, data = data, gradTol = 1e-11)
  by_polr <- MASS::polr(factor(grade) ~ arm + x + site, data, Hess = TRUE, control = list(reltol = 1e-14))
  stopifnot(all.equal(arm_term(fit), arm_term(by_polr), tolerance = 1e-4))
  arm_term(fit)
}
standardised <- function(fit, data) {
  under <- function(level) mean(predict(fit, transform(data, arm = level, years = 1), type = "response"))
  c(treated_mean = under("T"), control_mean = under("C"))
}

cells <- with(two, table(relevel(arm, "T"), -y, site))
both <- cells[, , c("a", "b", "c")]
stratified <- function(measure) {
  fit <- metafor::rma.mh(both[1, 1, ], both[1, 2, ], both[2, 1, ], both[2, 2, ], measure = measure)
  shown <- if (measure == "RD") identity else exp
  c(estimate = shown(fit$b[[1]]), se = fit$se, ci.0 = shown(fit$ci.lb), ci.1 = shown(fit$ci.ub),
    p_asymptotic = mantelhaen.test(cells, correct = FALSE)$p.value)
}
stopifnot(all.equal(stratified("OR")[c(1, 3, 4)], check.attributes = FALSE,
                    unlist(mantelhaen.test(cells)[c("estimate", "conf.int")])))
with_margin <- function(contrast, margin, weighting) {
  fit <- ratesci::scoreci(
    both[1, 1, ], colSums(both[1, , ]), both[2, 1, ], colSums(both[2, , ]), contrast = contrast,
    stratified = TRUE, weighting = weighting, skew = FALSE, or_bias = FALSE, theta0 = margin, precis = 10
  )
  c(ci.0 = fit$estimates[[1, "lower"]], ci.1 = fit$estimates[[1, "upper"]], p_exact_greater = fit$pval[[1, "pval_right"]])
}

of <- function(estimator, endpoint, expected, ...) analysis(expected, estimator = estimator, endpoint = endpoint, ...)
mh <- function(measure, expected, ...) of("mantel_haenszel", "y", expected, measure = measure, ...)
scored <- function(...) {
  of(..., borrowing = "prognostic", prognostic = list(covariate = "guess"), covariates = list("x", "guess"), all_arms = TRUE)
}
logistic <- by_glm(y ~ arm + x + site, binomial)
of_all <- by_glm(y ~ arm + x + guess, binomial, all)
rates <- by_glm(count ~ arm + x + site + offset(log(years)), poisson)
quasi <- by_glm(count ~ arm + x + guess + offset(log(years)), quasipoisson, all)
binomial_rates <- MASS::glm.nb(count ~ arm + x + guess + offset(log(years)), all, control = glm.control(1e-12, 100))
analyses <- list(
  difference = mh("risk_difference", stratified("RD")),
  ratio = mh("risk_ratio", stratified("RR")),
  odds = mh("odds_ratio", stratified("OR")),
  `difference-margin` = mh("risk_difference", with_margin("RD", -0.1, "MH"), null_effect = -0.1),
  `ratio-margin` = mh("risk_ratio", with_margin("RR", 0.9, "MH"), null_effect = 0.9),
  `odds-margin` = mh("odds_ratio", with_margin("OR", 0.8, "INV"), null_effect = 0.8),
  logistic = of("logistic", "y", c(arm_term(logistic), standardised(logistic, two))),
  `logistic-all` = scored("logistic", "y", c(arm_term(of_all), standardised(of_all, all))),
  `logistic-rare` = of("logistic", "rare", arm_term(by_glm(rare ~ arm + x + site, binomial))),
  firth = of("logistic", "y", arm_term(firth(y ~ arm + x + site)), firth = TRUE),
  `firth-parted` = of("logistic", "parted", arm_term(firth(parted ~ arm + x + site)), firth = TRUE),
  grades = of("proportional_odds", "grade", cumulative(two)),
  `grades-all` = of("proportional_odds", "grade", cumulative(all), all_arms = TRUE),
  poisson = of("poisson", "count", c(arm_term(rates), standardised(rates, two))),
  `poisson-few` = of("poisson", "few", arm_term(by_glm(few ~ arm + x + site + offset(log(years)), poisson))),
  quasi = scored("quasi_poisson", "count", c(
    arm_term(quasi, quasi$df.residual), df = quasi$df.residual, details.model.scale = summary(quasi)$dispersion
  )),
  `negative-binomial` = scored("negative_binomial", "count", arm_term(binomial_rates)),
  breslow = of("cox", "breslow", cox(Surv(time, died) ~ arm + x + site, "breslow")),
  efron = of("cox", "efron", cox(Surv(entry, time, died) ~ arm + x + strata(site), "efron")),
  `efron-all` = scored("cox", "efron", cox(Surv(entry, time, died) ~ arm + x + guess + strata(site), "efron", all))
)

binary <- function(column) list(type = "binary", column = column, event = 1)
counted <- function(column) list(type = "count", column = column, exposure = "years")
hazard <- list(type = "hazard_ratio", time = "time", event = list(column = "died", value = 1))
for (id in names(analyses)) {
  keys <- analyses[[id]]$keys
  if (is.null(keys$covariates) && keys$estimator != "mantel_haenszel") analyses[[id]]$keys$covariates <- list("x", "site")
}
runs <- list(run(
  analyses, list(list(trial = "id > 0")),
  data = list(arm = list(other = list("low"))),
  randomization = list(design = "stratified", strata = list("site")),
  covariates = list(
    x = list(type = "numeric"), guess = list(type = "numeric"),
    site = list(type = "categorical", levels = c("a", "b", "c", "d"))
  ),
  endpoints = list(
    y = binary("y"), rare = binary("rare"), parted = binary("parted"),
    grade = list(type = "ordinal", column = "grade", levels = 1:5), count = counted("count"), few = counted("few"),
    breslow = hazard, efron = c(hazard, list(ties = "efron", strata = list("site"), entry = "entry"))
  )
))

write_case(
  "regressions",
  title = "Simulated, Mantel-Haenszel and the regressions, with separation, ties and a stratum of one arm",
  versions = versions("MASS", "survival", "brglm2", "ordinal", "metafor", "ratesci"), runs = runs
)
