# ---- Counts -------------------------------------------------------------------------------------

# By R's own glm, at the dispersion where the profile likelihood is level. `a` is the last term.
negative_binomial_fit <- function(s, y, a = NULL) {
  n <- length(y)
  adjusting <- if (s$ESTIMATR != "ancova") cbind(standardise(cbind(matrix(0, n, 0), s$chance, s$score), n), s$X)
  X <- cbind(independent(matrix(1, n), cbind(matrix(0, n, 0), adjusting)), a)
  at <- function(k, start = NULL) {
    family <- if (k > 0) MASS::negative.binomial(1 / k) else quasipoisson()
    fit <- list(coefficients = start)
    for (round in 1:20) {  # Its own rule stops on the deviance, which settles before the coefficients.
      before <- fit$fitted.values
      fit <- suppressWarnings(glm.fit(X, y, start = fit$coefficients, offset = log(s$use$EXPOSURE[1:n]),
                                      family = family, control = list(epsilon = 1e-13, maxit = 50)))
      if (round > 1 && max(abs(fit$fitted.values - before)) < 1e-11 * max(before)) break
    }
    list(b = fit$coefficients, m = fit$fitted.values, k = k, X = X)
  }
  poisson <- at(0)
  excess <- sum((y - poisson$m)^2 - y)
  if (excess <= 1e-6 * sum(y)) return(poisson)
  steps <- sequence(floor(y)) - 1
  slope <- function(log_k) {
    k <- exp(log_k)
    m <- at(k, poisson$b)$m
    sum(k * steps / (1 + k * steps)) + sum(log1p(k * m) / k - (1 + k * y) * m / (1 + k * m))
  }
  start <- log(excess / sum(poisson$m^2))
  at(exp(uniroot(slope, start + c(-1, 1), extendInt = "downX", tol = 1e-11)$root), poisson$b)
}

count_scores <- function(s) {
  if (!any(s$y > 0)) return(s$y)
  with(negative_binomial_fit(s, s$y), round((s$y - m) / (1 + k * m), 12) / mean(m / (1 + k * m)))
}

negative_binomial <- function(s, y, a) {
  exposure <- s$use$EXPOSURE[seq_along(a)]
  details <- c(sum(a * y), sum(a * exposure), sum((1 - a) * y), sum((1 - a) * exposure))
  if (!any(y > 0)) return(fit_of(0, 0, c(0, 0), details = details))
  if (sum(a * s$of_scores$adjusted$M(a)) <= 1e-9 * length(a)) return(fit_of(0, 0, NULL))
  empty <- ave(y, a) == 0
  y[empty] <- 0.5 * proportions(exposure[empty])
  model <- negative_binomial_fit(s, y, a)
  weights <- model$m / (1 + model$k * model$m)
  contrast <- lm.wfit(model$X[, -ncol(model$X), drop = FALSE], a, weights)$residuals
  variance <- 1 / sum(weights * contrast^2)
  plain <- tail(unname(model$b), 1)
  fit <- list(effect = plain, se = sqrt(variance))
  if (!any(empty)) {
    influence <- variance * contrast * (y - model$m) / (1 + model$k * model$m)
    fit <- by_influence(s, plain, fit$se, influence, numeric(length(a)))
  }
  control <- mean(model$m / exposure / exp(plain * a)) * exp(-mean(a) * (fit$effect - plain))
  fit_of(fit$effect, fit$se, control * exp(c(fit$effect, 0)), details = c(details, model$k))
}

KNOWN <- c(KNOWN, "negative_binomial")
OWN_FACTOR <- c(OWN_FACTOR, "negative_binomial")
WITH_COVARIATES <- c(WITH_COVARIATES, "negative_binomial")

ENDPOINTS$count <- list(scores = count_scores, estimate = negative_binomial)
