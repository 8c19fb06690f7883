# ---- Mantel-Haenszel ----------------------------------------------------------------------------

# The strata that have both arms: the treated have `x1` events among `n1`, and the controls `x0`.
tables_of <- function(s) {
  counts <- rowsum(with(s, cbind(x1 = a * y, n1 = a, x0 = (1 - a) * y, n0 = 1 - a)), stratum_of(s))
  transform(subset(data.frame(counts), n1 * n0 > 0), n = n1 + n0, w = n1 * n0 / (n1 + n0))
}

# R's own test needs two strata, so it gets one more that has events only, and so no information.
by_mantelhaen <- function(tables) {
  cells <- with(tables, c(rbind(x1, x0, n1 - x1, n0 - x0), 1, 1, 0, 0))
  mantelhaen.test(array(cells, c(2, 2, nrow(tables) + 1)), correct = FALSE)
}

mantel_haenszel <- function(s, y, a) with(tables <- tables_of(s), {
  if (!length(n)) return(fit_of(0, 0, NULL))
  means <- c(sum(w * x1 / n1), sum(w * x0 / n0)) / sum(w)
  odds <- s$MEASURE == "odds_ratio"
  sides <- if (odds) c(sum(x1 * (n0 - x0) / n), sum(x0 * (n1 - x1) / n)) else means * sum(w)
  if (s$ratio && min(sides) == 0) {
    sides[sides == 0] <- min(0.25, sum(sides) / 2)
    return(fit_of(if (any(sides > 0)) log(sides[1] / sides[2]) else 0, Inf, means))
  }
  effect <- if (s$ratio) log(sides[1] / sides[2]) else means[1] - means[2]
  if (odds) effect <- log(unname(by_mantelhaen(tables)$estimate))
  sato <- effect * (n1^2 * x0 - n0^2 * x1 + n1 * n0 * (n0 - n1) / 2) / n^2 +
    (x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * n)
  se <- switch(s$MEASURE,
    risk_difference = sqrt(max(sum(sato), 0)) / sum(w),
    risk_ratio = sqrt(sum((n1 * n0 * (x1 + x0) - x1 * x0 * n) / n^2) / prod(sides)),
    odds_ratio = diff(log(by_mantelhaen(tables)$conf.int)) / (2 * qnorm(0.975)))
  stratum <- stratum_of(s)
  in_the_other_arm <- function(x) ifelse(a == 1, ave((1 - a) * x, stratum), ave(a * x, stratum))
  influence <- (a - ave(a, stratum)) * y / (if (s$ratio) sides[2 - a] else sum(w))
  if (odds) {
    influence <- (2 * a - 1) *
      (y * in_the_other_arm(1 - y) / sides[2 - a] - (1 - y) * in_the_other_arm(y) / sides[1 + a])
  }
  fit_of(effect, by_influence(s, effect, se, influence, stratum)$se, means)
})

miettinen_nurminen <- function(s, null, level) with(tables_of(s), {
  z <- function(effect) {
    parts <- vapply(seq_along(n), function(k) {
      sizes <- c(n1[k], n0[k])
      risks <- c(x1[k], x0[k]) / sizes
      q <- likeliest_risks(s$MEASURE, risks, sizes, effect)
      slopes <- switch(s$MEASURE, risk_ratio = c(1, exp(effect)), link_slope(s$MEASURE, q))
      variance <- sum(slopes^2 * q * (1 - q) / sizes)
      weight <- if (s$MEASURE == "odds_ratio") 1 / variance else w[k]
      c(-weight * diff(slopes * (risks - q)), weight^2 * variance * n[k] / (n[k] - 1))
    }, c(0, 0))
    sum(parts[1, ]) / sqrt(max(sum(parts[2, ]), 1e-12))
  }
  inverted_test(z, s$ratio, null, level, Inf)
})

KNOWN <- c(KNOWN, "mantel_haenszel")
OWN_FACTOR <- c(OWN_FACTOR, "mantel_haenszel")

ESTIMATORS$mantel_haenszel <- list(
  score_test = miettinen_nurminen,
  scores = function(s) s$y * (if (all(s$y == s$y[1])) 0 else link_slope(s$MEASURE, mean(s$y))),
  z = function(s, z) {
    if (in_clusters(s)) z else sign(z) * sqrt(c(na.omit(unname(by_mantelhaen(tables_of(s))$statistic)), 0)[1])
  }
)

# ---- Logistic regression ------------------------------------------------------------------------

# Firth's fit is glm's of outcomes that are moved towards a half by their leverages, until both agree.
logistic_model <- function(s, X, offset) {
  if (!identical(s$FIRTHFL, "Y")) return(by_glm(s$y, X, offset, binomial()))
  predictor <- offset
  for (iteration in 1:500) {
    h <- hat(cbind(1, X) * sqrt(dlogis(predictor)), intercept = FALSE)
    fit <- suppressWarnings(glm.fit(cbind(1, X), (s$y + h / 2) / (1 + h), 1 + h, offset = offset,
                                    family = quasibinomial(), control = glm.control(1e-13, 100)))
    moved <- max(abs(fit$linear.predictors - predictor))
    predictor <- fit$linear.predictors
    if (moved < 1e-11) break
  }
  weights <- dlogis(predictor)
  list(b = coef(fit)[-1], scores = s$y - plogis(predictor), weights = weights,
       variance = 1 / sum(weights * last_contrast(X, weights)^2),
       mean = function(by) mean(plogis(predictor + by)))
}

add_regression("logistic", logistic_model)
