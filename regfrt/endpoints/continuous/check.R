# ---- Least squares and ranks --------------------------------------------------------------------

# By R's own linear model. The least-squares means weigh a factor's levels, and the strata, alike.
linear_terms <- function(s) {
  stratum <- factor(stratum_of(s))
  X <- cbind(standardise(cbind(matrix(0, length(s$y), 0), s$chance, s$score), length(s$y)), s$X)
  typical <- c(numeric(ncol(X) - ncol(s$X)), vapply(seq_along(s$term), function(j) {
    if (!nzchar(s$term[j])) return(min(s$X[, j]))  # Another arm.
    levels <- 1 + sum(s$term == s$term[j])
    if (is.character(s$data$ADANL[[s$term[j]]])) min(s$X[, j]) + diff(range(s$X[, j])) / levels else 0
  }, 0))
  independent(1 * outer(stratum, levels(stratum), "=="), sweep(X, 2, typical))
}

least_squares <- function(s, y, a) {
  terms <- linear_terms(s)
  if (!is.null(s$doses)) a <- s$use$DOSE
  model <- lm(y ~ 0 + terms + a)
  if (is.na(coef(model)[["a"]])) return(fit_of(0, 0, rep(mean(y) * is.null(s$doses), 2)))
  effect <- coef(model)[["a"]]
  strata <- length(unique(stratum_of(s)))
  contrasts <- cbind(matrix((seq_len(ncol(terms)) <= strata) / strata, 2, ncol(terms), byrow = TRUE), 1:0)
  means <- if (is.null(s$doses)) drop(contrasts %*% coef(model)) else c(NA, NA)
  if (in_clusters(s)) return(fit_of(effect, estimate(s$of_scores)$se, means))
  errors <- if (is.null(s$doses)) sqrt(diag(contrasts %*% vcov(model) %*% t(contrasts)))
  fit_of(effect, sqrt(vcov(model)["a", "a"]), means, df = df.residual(model), errors = errors)
}

# The F test of the arm crossed with a factor. Other arms are crossed with it in both models.
linear_interaction <- function(s, values) {
  if (s$ESTIMATR != "least_squares") return(NULL)
  a <- if (is.null(s$doses)) s$a else s$use$DOSE
  others <- cbind(1, s$X[, !nzchar(s$term), drop = FALSE] > 0)
  common <- lm(s$y ~ linear_terms(s) + a + others:factor(values))
  na.omit(anova(common, update(common, ~ . + a:factor(values)))[["Pr(>F)"]])
}

relative_ranks <- function(s) {
  ave(merge_ties(s$y), stratum_of(s), FUN = function(x) rank(x) / (length(x) + 1) - 0.5)
}

# A stated worst value must not widen the tolerance of the comparisons.
with_spread_of_ranks <- function(s) {
  if (s$ESTIMATR != "wilcoxon") return(s)
  distinct <- sort(unique(merge_ties(s$y)))
  s$sd <- Filter(function(x) x > 0, c(distinct_size(distinct - distinct[which.min(abs(distinct))]), 1))[1]
  s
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
  x <- merge_ties(y)
  gaps <- unlist(lapply(strata, function(rows) outer(x[rows][a[rows] == 1], x[rows][a[rows] == 0], "-")),
                 use.names = FALSE)
  weights <- proportions(pairs / (n + 1))
  twins <- function(rows) sum(choose(tabulate(match(x[rows], x[rows])), 2))
  tied <- vapply(strata, function(rows) twins(rows) - twins(rows[s$use$FIXEDFL[rows] == "Y"]), 0)
  tied <- sum(weights * tied / pmax(choose(n, 2), 1))
  many <- tied > (if (s$NULLEFF != 0) 0.25 else 0.75) / sqrt(12 * sum(pairs / (n + 1)))
  probability <- sum(rep(weights / pairs, pairs) * (sign(gaps) + 1) / 2)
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
         details = c(median(y[a == 1]), median(y[a == 0]), if (many) c(tied, probability)))
}

KNOWN <- c(KNOWN, "least_squares", "wilcoxon")
OWN_FACTOR <- c(OWN_FACTOR, "least_squares", "wilcoxon")

ENDPOINTS$continuous <- list(
  set_up = with_spread_of_ranks,
  interaction = linear_interaction,
  scores = function(s) switch(s$ESTIMATR, least_squares = s$y, wilcoxon = relative_ranks(s)),
  asymptotic = function(one, s, test) {
    if (s$ESTIMATR != "wilcoxon" || is.na(one$result$PASYMP)) return(test)
    shifted <- set_up(one$data, one$plan, one$use, shift = one$null)
    fit <- wilcoxon(s, s$y, s$a, one$level, shifted$of_scores$y)
    list(p = all_sides(pnorm(-fit$z), pnorm(fit$z)), limits = if (is.na(one$result$SE)) c(NA, NA) else fit$limits)
  }
)
