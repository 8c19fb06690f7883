# ---- Counts -------------------------------------------------------------------------------------

# From R's own Poisson fit by Newton's steps, at the dispersion where the profile likelihood is level.
# `a` is the last term. glm's own steps can circle the maximum if the dispersion is large.
negative_binomial_fit <- function(s, y, a = NULL, dispersed = TRUE) {
  n <- length(y)
  adjusting <- if (s$ESTIMATR != "ancova") cbind(standardise(cbind(matrix(0, n, 0), s$chance, s$score), n), s$X)
  X <- cbind(independent(matrix(1, n), cbind(matrix(0, n, 0), adjusting)), a)
  offset <- log(s$use$EXPOSURE[1:n])
  means <- function(b) pmax(exp(offset + drop(X %*% b)), 1e-300)
  at <- function(k, b) {
    loss <- function(m) sum((if (k > 0) (y + 1 / k) * log1p(k * m) else m) - y * log(m))
    for (iteration in 1:200) {
      m <- means(b)
      information <- crossprod(X * sqrt(m * (1 + k * y)) / (1 + k * m)) + diag(1e-10, ncol(X))
      step <- drop(solve(information, crossprod(X, (y - m) / (1 + k * m)), tol = 0))
      limit <- loss(m) + 1e-12 * (1 + abs(loss(m)))
      for (halving in 1:60) if (isTRUE(loss(means(b + step)) <= limit)) break else step <- step / 2
      b <- b + step
      if (max(abs(means(b) - m)) < 1e-11 * max(m)) break
    }
    list(b = b, m = means(b), k = k, X = X)
  }
  begun <- suppressWarnings(glm.fit(X, y, offset = offset, family = quasipoisson()))$coefficients
  poisson <- at(0, ifelse(is.na(begun), 0, begun))
  if (!dispersed) return(poisson)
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

totals_by_arm <- function(s) {
  c(crossprod(cbind(s$y, s$use$EXPOSURE[seq_along(s$a)]), cbind(s$a, s$control)))
}

negative_binomial <- function(s, y, a) {
  exposure <- s$use$EXPOSURE[seq_along(a)]
  details <- totals_by_arm(s)
  if (!any(details[c(1, 3)] > 0)) return(fit_of(0, 0, c(0, 0), details = details))
  if (sum(a * s$of_scores$adjusted$M(a)) <= 1e-9 * length(a)) return(fit_of(0, 0, NULL))
  empty <- ave(y, a) == 0
  y[empty] <- 0.5 * proportions(exposure[empty])
  arm_term <- function(model) {
    weights <- model$m / (1 + model$k * model$m)
    contrast <- lm.wfit(model$X[, -ncol(model$X), drop = FALSE], a, weights)$residuals
    list(contrast = contrast, variance = 1 / sum(weights * contrast^2))
  }
  separated <- any(y == 0) && arm_term(negative_binomial_fit(s, y, a, dispersed = FALSE))$variance >= 1e4
  if (separated) y[y == 0] <- 0.5 * proportions(exposure[y == 0])
  model <- negative_binomial_fit(s, y, a)
  contrast <- arm_term(model)$contrast
  variance <- arm_term(model)$variance
  plain <- tail(unname(model$b), 1)
  if (separated) return(fit_of(plain, 0, c(NA, NA), details = c(details, model$k)))
  fit <- list(effect = plain, se = sqrt(variance))
  if (!any(empty)) {
    influence <- variance * contrast * (y - model$m) / (1 + model$k * model$m)
    fit <- by_influence(s, plain, fit$se, influence, numeric(length(a)))
  }
  logs <- log(model$m / exposure) - plain * a
  if (any(others <- !nzchar(s$term))) {  # Take the other arms' effects out again.
    slopes <- tail(lm.fit(cbind(1, s$chance, s$score, s$X), logs)$coefficients, sum(others))
    logs <- logs - drop(sweep(s$X[, others, drop = FALSE], 2, apply(s$X, 2, min)[others]) %*% replace(slopes, is.na(slopes), 0))
  }
  control <- mean(exp(logs)) * exp(-mean(a) * (fit$effect - plain))
  fit_of(fit$effect, fit$se, control * exp(c(fit$effect, 0)), details = c(details, model$k))
}

KNOWN <- c(KNOWN, "negative_binomial")
OWN_FACTOR <- c(OWN_FACTOR, "negative_binomial")
WITH_COVARIATES <- c(WITH_COVARIATES, "negative_binomial")

ENDPOINTS$count <- list(scores = count_scores, estimate = negative_binomial)

poisson_model <- function(s, X, offset) by_glm(s$y, X, offset, poisson(), s$use$EXPOSURE)

with_pearsons_scale <- function(s, fit) {
  if (fit$se > 0) fit$details <- totals_by_arm(s)
  if (is.null(fit$model)) return(fit)
  df <- length(s$a) - length(fit$model$b) - 1
  scale <- if (df > 0) sum(fit$model$scores^2 / fit$model$weights) / df else 0
  if (s$ESTIMATR == "quasi_poisson" && !in_clusters(s)) fit[c("se", "df")] <- list(fit$se * sqrt(scale), df)
  modifyList(fit, list(details = c(fit$details, scale)))
}

add_regression("poisson", poisson_model, with_pearsons_scale)
add_regression("quasi_poisson", poisson_model, with_pearsons_scale)
