# ---- Least squares and ranks --------------------------------------------------------------------

# By R's own linear model. The least-squares means weigh a factor's levels, and the strata, alike.
least_squares <- function(s, y, a) {
  stratum <- factor(stratum_of(s))
  X <- cbind(standardise(cbind(matrix(0, length(y), 0), s$chance, s$score), length(y)), s$X)
  typical <- c(numeric(ncol(X) - ncol(s$X)), vapply(seq_along(s$term), function(j) {
    levels <- 1 + sum(s$term == s$term[j])
    if (is.character(s$data$ADANL[[s$term[j]]])) min(s$X[, j]) + diff(range(s$X[, j])) / levels else 0
  }, 0))
  terms <- independent(1 * outer(stratum, levels(stratum), "=="), sweep(X, 2, typical))
  model <- lm(y ~ 0 + terms + a)
  if (is.na(coef(model)[["a"]])) return(fit_of(0, 0, rep(mean(y), 2)))
  effect <- coef(model)[["a"]]
  means <- mean(coef(model)[seq_len(nlevels(stratum))]) + c(effect, 0)
  if (in_clusters(s)) return(fit_of(effect, estimate(s$of_scores)$se, means))
  fit_of(effect, sqrt(vcov(model)["a", "a"]), means, df = df.residual(model))
}

relative_ranks <- function(s) {
  ave(s$y, stratum_of(s), FUN = function(x) {
    tied <- cumsum(c(TRUE, diff(sort(x)) > 1e-12 * max(abs(s$y))))[rank(x, ties.method = "first")]
    rank(tied) / (length(x) + 1) - 0.5
  })
}

# From all differences within strata. `limits` are Moses's, and `z` is that of the ranks `tested`.
wilcoxon <- function(s, y, a, level = 0.95, tested = s$of_scores$y) {
  strata <- split(seq_along(a), stratum_of(s))
  n <- lengths(strata)
  pairs <- vapply(strata, function(rows) sum(a[rows]) * sum(1 - a[rows]), 0)
  if (!sum(pairs)) return(fit_of(0, 0, NULL, z = NA, limits = c(NA, NA)))
  null_variance <- function(ranks) sum(pairs / n / pmax(n - 1, 1) * rowsum(ranks^2, stratum_of(s)))
  factor <- 1
  if (in_clusters(s) && null_variance(s$of_scores$y) > 0) {
    factor <- (estimate(s$of_scores)$se * sum(pairs / n))^2 / null_variance(s$of_scores$y)
  }
  gaps <- unlist(lapply(strata, function(rows) outer(y[rows][a[rows] == 1], y[rows][a[rows] == 0], "-")),
                 use.names = FALSE)
  below <- cumsum(rep(1 / (n + 1), pairs)[order(gaps)])
  gaps <- sort(gaps)
  around <- function(z) {
    reach <- z * sqrt(factor * sum(pairs / (n + 1)) / 12) + 1e-9 / length(a)
    at <- findInterval(tail(below, 1) / 2 + c(-reach, reach), below, left.open = TRUE) + 1
    gaps[pmin(at, length(gaps))]
  }
  variance <- factor * null_variance(tested)
  fit_of(mean(around(0)), diff(around(qnorm(0.975))) / (2 * qnorm(0.975)), NULL,
         limits = around(qnorm((1 + level) / 2)),
         z = if (variance > 1e-18) sum(a * tested) / sqrt(variance) else 0,
         details = c(median(y[a == 1]), median(y[a == 0])))
}

KNOWN <- c(KNOWN, "least_squares", "wilcoxon")
OWN_FACTOR <- c(OWN_FACTOR, "least_squares", "wilcoxon")

ENDPOINTS$continuous <- list(
  scores = function(s) switch(s$ESTIMATR, least_squares = s$y, wilcoxon = relative_ranks(s)),
  asymptotic = function(one, s, test) {
    if (s$ESTIMATR != "wilcoxon" || is.na(one$result$SE)) return(test)
    shifted <- set_up(one$data, one$plan, one$use, shift = one$null)
    fit <- wilcoxon(s, s$y, s$a, one$level, shifted$of_scores$y)
    list(p = all_sides(pnorm(-fit$z), pnorm(fit$z)), limits = fit$limits)
  }
)
