# ---- Working models -----------------------------------------------------------------------------

standardise <- function(X, divisor) {
  for (j in seq_len(ncol(X))) {
    x <- X[, j] - mean(X[, j])
    X[, j] <- if (diff(range(x)) > 0) x / sqrt(sum(x^2) / divisor) else 0
  }
  X
}

# The columns that add something to `base` and to the columns before them.
independent <- function(base, X) {
  for (j in seq_len(ncol(X))) {
    if (sum(.lm.fit(base, X[, j])$residuals^2) > 1e-9 * nrow(X)) base <- cbind(base, X[, j])
  }
  base
}

newton <- function(X, y, ridge) {
  ridge <- c(0, rep(ridge, ncol(X) - 1))
  loss <- function(b) sum(ridge * b^2 / 2) - sum(plogis((2 * y - 1) * X %*% b, log.p = TRUE))
  b <- c(qlogis(mean(y)), numeric(ncol(X) - 1))
  for (iteration in 1:50) {
    p <- plogis(drop(X %*% b))
    root <- tryCatch(chol(crossprod(X * sqrt(p * (1 - p))) + diag(ridge, ncol(X))),
                     error = function(e) matrix(0))
    if (min(diag(root))^2 <= 1e-7) break
    step <- drop(chol2inv(root) %*% (crossprod(X, y - p) - ridge * b))
    if (max(abs(step)) <= 1e-7) return(b + step)
    limit <- loss(b) + 1e-7 * (1 + abs(loss(b)))
    for (halving in 1:30) if (loss(b + step) > limit) step <- step / 2 else break
    b <- b + step
  }
  if (any(ridge > 0)) b else newton(X, y, ridge = 1)  # The outcomes are separated.
}

# Fits on `rows`, and predicts for everyone.
fitted_on <- function(rows, X, y, logistic) {
  if (sum(rows) < ncol(X) + 2 || all(y[rows] == y[rows][1])) return(rep(mean(y[rows]), length(y)))
  X <- cbind(1, X)
  repeat {  # Drop the first column that those before it determine.
    fit <- .lm.fit(X[rows, , drop = FALSE], y[rows], tol = 0)
    aliased <- which(diag(fit$qr)^2 <= 1e-9 * sum(rows))
    if (!length(aliased)) break
    X <- X[, -aliased[1], drop = FALSE]
  }
  if (!logistic) return(drop(X %*% fit$coefficients))
  plogis(drop(X %*% newton(X[rows, , drop = FALSE], y[rows], ridge = 0)))
}

# ---- Estimators ---------------------------------------------------------------------------------
# `s` holds an analysis's plan and subjects, and `a` is 1 if treated. Each estimator gives `effect`
# (a ratio's logarithm), `se`, the arms' `means`, and in `test` the two parts of its statistic.

# The effect in the plan's measure, its slope in each mean, and the variance added by a bound.
contrast <- function(s, means, sizes) {
  if (!s$ratio) return(list(effect = means[1] - means[2], slope = c(1, 1), added = 0))
  odds <- s$MEASURE == "odds_ratio"
  least <- 0.5 / (max(sizes) + 1)
  m <- pmin(pmax(means, least), if (odds) 1 - least else Inf)
  slope <- if (odds) 1 / (m * (1 - m)) else 1 / m
  list(effect = -diff(if (odds) qlogis(m) else log(m)), slope = slope,
       added = sum((slope^2 * m * (1 - m) / sizes)[m != means]))
}

fit_of <- function(effect, se, means, test = c(effect, se), ...) {
  list(effect = effect, se = se, means = means, test = test, ...)
}

sum_of_squares <- function(s, terms) {
  if (is.null(s$unit)) return(sum(terms^2))
  trial <- seq_along(s$unit)
  totals <- rowsum(terms[trial], s$unit)
  sum(totals^2) * length(totals) / max(length(totals) - 1, 1) + sum(terms[-trial]^2)
}

difference_in_means <- function(s, y, a) {
  sizes <- c(sum(a), sum(1 - a))
  means <- c(mean(y[a == 1]), mean(y[a == 0]))
  g <- contrast(s, means, sizes)
  arm <- 2 - a
  terms <- (2 * a - 1) * g$slope[arm] * (y - means[arm]) / sizes[arm]
  if (is.null(s$unit)) terms <- terms * sqrt(sizes / pmax(sizes - 1, 1))[arm]  # Welch's.
  fit_of(g$effect, sqrt(sum_of_squares(s, terms) + g$added), means)
}

aipw <- function(s, y, a) {
  n <- length(a)
  trial <- seq_along(y) <= n
  borrowed <- sum(!trial)
  treated <- c(a == 1, logical(borrowed))
  e <- rep(NA, length(y))
  if (!is.null(s$stratum)) e <- tapply(a, s$stratum[trial], mean)[as.character(s$stratum)]
  if (!is.null(s$chance)) e <- s$chance
  e <- ifelse(is.na(e) | e == 0 | e == 1, mean(a), e)
  m1 <- fitted_on(treated, s$X, y, s$binary)
  m0 <- fitted_on(!treated, s$X, y, s$binary)
  w <- (1 - treated) / (1 - e)
  if (borrowed) {
    spread <- function(rows) var((y - fitted_on(rows, s$X, y, FALSE))[rows])
    v <- if (s$binary) NA else c(spread(trial & !treated), spread(!trial))
    r <- if (anyNA(v) || min(v) <= 1e-12 * s$sd^2) 1 else v[1] / v[2]
    r <- if (is.na(s$VRFIXED)) min(r, s$VRCAP, na.rm = TRUE) else s$VRFIXED
    w <- s$odds * ifelse(trial, 1 - treated, r) / (s$odds * (1 - e) + r)
    w <- w * n / sum(w)
  }
  f1 <- trial * m1 + treated * (y - m1) / e
  f0 <- trial * m0 + w * (y - m0)
  means <- c(sum(f1), sum(f0)) / n
  g <- contrast(s, means, c(sum(a), sum(!treated)))
  terms <- g$slope[1] * (f1 - trial * means[1]) - g$slope[2] * (f0 - trial * means[2])
  divisor <- max(length(y) - (if (borrowed) 3 else 2) * ncol(s$X), 1) * n / length(y)
  fit_of(g$effect, sqrt(sum_of_squares(s, terms) / divisor^2 + g$added), means, weights = w)
}

# The matrix M of ancova, as a function. Its penalty is chosen without the arms.
adjustment <- function(s, y, penalised = TRUE) {
  n <- length(y)
  strata <- if (is.null(s$design)) matrix(1, n) else 1 * outer(s$design, unique(s$design), "==")
  free <- cbind(matrix(0, n, 0), s$chance, s$score, if (!penalised) s$X)
  base <- qr(independent(strata, standardise(free, n)))
  Z <- svd(qr.resid(base, cbind(numeric(n), if (penalised) standardise(s$X, n))))
  penalties <- c(Inf, 10, 3, 1, 0.3, 0.1, 0.03, 0.01)
  shrinkage <- lapply(penalties, function(L) Z$d^2 / (Z$d^2 + n * L))
  M <- function(x, by) drop(qr.resid(base, x) - Z$u %*% (by * crossprod(Z$u, x)))
  error <- sapply(shrinkage, function(by) n * sum(M(y, by)^2) / (n - base$rank - sum(by))^2)
  chosen <- if (base$rank == n) 1 else which(error <= min(error) + 1e-9 * s$sd^2)[1]
  by <- shrinkage[[chosen]]
  list(M = function(x) M(x, by), penalty = penalties[chosen], strata = ncol(strata),
       trace_of_square = n - base$rank - sum(1 - (1 - by)^2))
}

# The factor F, which restores the degrees of freedom that the adjustment takes.
small_sample_factor <- function(s, a) {
  unit <- if (is.null(s$unit)) seq_along(a) else s$unit
  U <- length(unique(unit))
  K <- s$adjusted$strata
  m <- min(length(unique(unit[a == 1])), length(unique(unit[a == 0])))
  U / max(U - K, 1) * max(length(a) - K, 1) / max(s$adjusted$trace_of_square, 1) *
    (m + 2) / max(m - 1, 1)
}

ancova <- function(s, y, a) {
  weights <- s$adjusted$M(a)
  if (sum(weights * a) <= 1e-9 * length(a)) return(fit_of(0, 0, rep(mean(y), 2)))
  weights <- weights / sum(weights * a)
  t <- sum(weights * y)
  psi <- weights * s$adjusted$M(y - t * a)
  squares <- function(terms) sum((if (is.null(s$unit)) terms else rowsum(terms, s$unit))^2)
  test <- c(t, sqrt(squares(psi)))
  if (isTRUE(s$test_only)) return(list(test = test))
  means <- mean(y) + t * (c(1, 0) - mean(a))
  g <- contrast(s, means, c(sum(a), sum(1 - a)))
  u <- (y - mean(y) - t * (a - mean(a))) / length(a)
  phi <- g$slope[1] * (u + (1 - mean(a)) * psi) - g$slope[2] * (u - mean(a) * psi)
  fit_of(g$effect, sqrt(small_sample_factor(s, a) * squares(phi) + g$added), means, test)
}

stratum_of <- function(s) if (is.null(s$design)) numeric(length(s$a)) else s$design
in_clusters <- function(s) !is.null(s$unit) && s$PAIREDFL == "N"
scale_of <- function(y) Filter(function(x) x > 0, c(sd(y), abs(mean(y)), 1))[1]

# The comparison of means that an estimator makes of the numbers `y`: its scores, for a test.
of_scores <- function(s, y) {
  if (!s$ESTIMATR %in% WITH_COVARIATES) s$X <- s$X[, 0, drop = FALSE]
  s[c("y", "sd", "ratio")] <- list(y, scale_of(y), FALSE)
  s$adjusted <- adjustment(s, y, penalised = s$ESTIMATR == "ancova")
  s[c("ESTIMATR", "ENDTYPE", "of_scores")] <- list("ancova", "scores", NULL)
  s
}

# The estimate `effect`, whose `influence` is within `strata`, as ancova or clusters change it.
by_influence <- function(s, effect, se, influence, strata) {
  if (se == 0 || (s$ESTIMATR != "ancova" && !in_clusters(s))) return(list(effect = effect, se = se))
  centred <- s$a - ave(s$a, strata)
  fit <- estimate(of_scores(s, ifelse(centred == 0, 0, influence * sum(centred^2) / centred)))
  list(effect = effect + fit$effect * (s$ESTIMATR == "ancova"), se = fit$se)
}

# Numbers tie within 1e-9 of their own size, or of the median size of their column's distinct values.
distinct_size <- function(x) {
  sizes <- sort(unique(abs(x[x != 0])))
  c(sizes[(length(sizes) + 1) %/% 2], 0)[1]
}

merge_ties <- function(x) {
  distinct <- sort(unique(x))
  size <- pmax(abs(distinct), abs(c(0, head(distinct, -1))), distinct_size(distinct))
  starts <- diff(c(-Inf, distinct)) > 1e-9 * size
  distinct[starts][cumsum(starts)][match(x, distinct)]
}

normal_scores <- function(x, tie) {
  group <- cumsum(c(TRUE, diff(sort(x)) > tie))[rank(x, ties.method = "first")]
  qnorm(rank(group) / (length(x) + 1))
}

# ---- One assignment -----------------------------------------------------------------------------

# A family of endpoints adds to these: its estimators, those whose standard error has a
# small-sample factor, those that adjust their scores, and the steps that it does otherwise, by
# ENDTYPE or by ESTIMATR.
KNOWN <- c("difference_in_means", "aipw", "ancova")
OWN_FACTOR <- "ancova"
WITH_COVARIATES <- c("ancova", "least_squares")
ENDPOINTS <- ESTIMATORS <- list()

step_of <- function(plan, name, usual) {
  own <- c(ESTIMATORS[[plan$ESTIMATR]][[name]], ENDPOINTS[[plan$ENDTYPE]][[name]])
  if (length(own)) own[[1]] else usual
}

estimate <- function(s) step_of(s, "estimate", get(s$ESTIMATR))(s, s$y, s$a)

# A draw's effect, lowered by `shift`, and its statistic. The latter is NA if R lacks its error.
one_draw <- function(s, a, shift) {
  if (all(a == a[1])) return(c(0, 0))
  if (!is.null(s$of_scores)) s <- s$of_scores
  fit <- step_of(s, "draw", get(s$ESTIMATR))(s, s$y, a)
  test <- fit$test[1:2] - c(shift, 0)
  scale <- if (s$ratio && s$ESTIMATR != "ancova") 1 else s$sd
  c(fit$effect - shift, switch(s$STATIST,
    estimate = c(fit$plain, fit$effect - shift)[1],
    normal_scores = ancova(s, s$ranked, a)$test[1],
    studentized = ifelse(test[2] > 1e-7 * scale, test[1] / test[2],
                         1e12 * sign(test[1]) * (abs(test[1]) > 1e-9 * scale))
  ))
}

# What each of the `assignments` gives each subject: 1 or 0, or a share of the range of the doses.
given_in <- function(s, assignments) {
  letters <- matrix(charToRaw(paste(assignments, collapse = "")), ncol = length(assignments))
  letters <- letters[s$rows, , drop = FALSE]
  if (is.null(s$doses)) return(1 * (letters == charToRaw("T")))
  matrix(share_of_range(s, s$doses)[match(letters, charToRaw("C123456789"))], nrow(letters))
}

share_of_range <- function(s, doses) (doses - min(s$doses)) / diff(range(s$doses))

# The effect and the statistic of each assignment, in columns. `shift` lowers the first.
all_draws <- function(s, assignments, shift = 0) {
  scored <- s$of_scores
  if (is.null(scored) || !is.null(s$unit) || s$STATIST == "normal_scores") {
    return(vapply(seq_along(assignments), function(row) {
      one_draw(s, c(given_in(s, assignments[row])), shift * (row == 1))
    }, c(0, 0)))
  }
  # As `ancova` and `one_draw` do, for many assignments at once.
  residuals <- scored$adjusted$M(scored$y)
  do.call(cbind, lapply(split(assignments, seq_along(assignments) %/% 500), function(some) {
    A <- given_in(s, some)
    weights <- matrix(scored$adjusted$M(A), nrow(A))
    information <- colSums(weights * A)
    effect <- colSums(A * residuals) / information
    error <- sqrt(colSums((weights * (residuals - weights * rep(effect, each = nrow(A))))^2)) / information
    z <- ifelse(error > 1e-7 * scored$sd, effect / error, 1e12 * sign(effect) * (abs(effect) > 1e-9 * scored$sd))
    controls <- colSums(given_in(replace(s, "doses", list(NULL)), chartr("TC", "CT", some)))
    undefined <- information <= 1e-9 * nrow(A) | (!is.null(s$doses) & controls %in% c(0, nrow(A)))
    found <- unname(rbind(effect, if (s$STATIST == "estimate") effect else z))
    found[, undefined] <- 0
    found
  }))
}

# ---- Regressions --------------------------------------------------------------------------------
# A `model` fits the terms `X` with an `offset`. It gives their coefficients `b`, the `variance` of
# the last, each subject's `scores` and `weights`, and perhaps the `mean` after a change of predictor.

# The terms but for the arm. The columns of the `other` arms are 0 for everyone else.
regression_terms <- function(s) {
  n <- length(s$a)
  X <- cbind(standardise(cbind(matrix(0, n, 0), s$chance, s$score), n), s$X)
  other <- c(logical(ncol(X) - ncol(s$X)), !nzchar(s$term))
  stratum <- c(s$use$HSTRATUM, numeric(n))[1:n]
  base <- 1 * outer(stratum, unique(stratum), "==")
  kept <- c()
  for (j in seq_len(ncol(X))) {
    if (other[j]) X[, j] <- X[, j] - min(X[, j])
    if (sum(.lm.fit(cbind(base, X[, kept]), X[, j])$residuals^2) > 1e-9 * n) kept <- c(kept, j)
  }
  list(X = X[, kept, drop = FALSE], other = other[kept])
}

# The last column of `X`, less what an intercept and the others explain of it.
last_contrast <- function(X, weights) {
  X <- cbind(1, X)
  if (ncol(X) == 1) return(0)
  lm.wfit(X[, -ncol(X), drop = FALSE], X[, ncol(X)], pmax(weights, 1e-300))$residuals
}

by_glm <- function(y, X, offset, family, exposure = 1) {
  fit <- suppressWarnings(glm.fit(cbind(1, X), y, offset = offset + log(exposure), family = family,
                                  control = glm.control(1e-14, 100)))
  weights <- family$variance(fit$fitted.values)
  list(b = replace(coef(fit), is.na(coef(fit)), 0)[-1], scores = y - fit$fitted.values, weights = weights,
       variance = 1 / sum(weights * last_contrast(X, weights)^2),
       mean = function(by) mean(family$linkinv(fit$linear.predictors - log(exposure) + by)))
}

regression_scores <- function(model, s) {
  fit <- model(s, regression_terms(s)$X, 0 * s$a)
  scores <- fit$scores * (abs(fit$scores) > 1e-9 * (1 + fit$weights))
  if (any(scores != 0)) scores / mean(fit$weights) else scores
}

# Without a finite estimate, the ratio is where the arm's score is up to half an event.
regression <- function(model, s) {
  a <- s$a
  if (sum(a * s$of_scores$adjusted$M(a)) <= 1e-9 * length(a)) return(fit_of(0, 0, NULL))
  terms <- regression_terms(s)
  X <- cbind(terms$X, a)
  fit <- model(s, X, 0 * a)
  effect <- unname(tail(fit$b, 1))
  if (!isTRUE(fit$variance > 0 && fit$variance < 100 && abs(effect) < 20)) {
    score <- function(b) sum(a * model(s, terms$X, b * a)$scores)
    half <- min(max(score(0) / 2, -0.5), 0.5)
    bound <- if (abs(half) < 5e-7) 0 else {
      uniroot(function(b) score(b) - half, sort(c(0, sign(half))), extendInt = "downX", tol = 1e-10)$root
    }
    return(fit_of(bound * (abs(bound) < 20), Inf, c(NA, NA)))
  }
  as_controls <- -drop(X %*% (fit$b * c(terms$other, TRUE)))
  means <- if (is.null(fit$mean)) c(NA, NA) else c(fit$mean(as_controls + effect), fit$mean(as_controls))
  influence <- fit$variance * last_contrast(X, fit$weights) * fit$scores
  fit_of(effect, by_influence(s, effect, sqrt(fit$variance), influence, 0 * a)$se, means, model = fit)
}

# `finish` adds what is particular to the estimator, and `...` are any further steps.
add_regression <- function(name, model, finish = function(s, fit) fit, ...) {
  KNOWN <<- c(KNOWN, name)
  OWN_FACTOR <<- c(OWN_FACTOR, name)
  WITH_COVARIATES <<- c(WITH_COVARIATES, name)
  ESTIMATORS[[name]] <<- list(scores = function(s) regression_scores(model, s),
                              estimate = function(s, y, a) finish(s, regression(model, s)), ...)
}

# ---- An analysis's subjects ---------------------------------------------------------------------

# The plan with the values of the subjects in `use`; of the external ones, those `borrowed` stay.
# `shift` is taken from the outcomes of the treated.
set_up <- function(data, plan, use, borrowed = TRUE, shift = 0) {
  rows <- match(key(use), key(data$ADANL))
  group <- data$ADANL$ANLGRP[rows]
  trial <- group != "external"
  if (!is.null(use$ROLE)) group[trial] <- use$ROLE[trial]
  s <- c(as.list(plan), list(use = use, rows = rows[trial], a = 1 * (group[trial] == "treated")))
  s$control <- group[trial] == "control"
  s$doses <- if (!is.null(use$DOSE)) as.numeric(strsplit(plan$DOSES, " ")[[1]])
  s$ratio <- is_ratio(plan$MEASURE) && !of_logarithms(plan)
  s$binary <- plan$LOGITFL == "Y"
  s$data <- data
  s$shifts <- shift * (group == "treated" & use$FIXEDFL == "N")
  s$y <- (if (is.null(use$AVAL)) data$ADANL[[plan$OUTCOME]][rows] else use$AVAL) - s$shifts
  s$sd <- scale_of(s$y)
  s <- step_of(plan, "set_up", identity)(s)
  X <- matrix(0, length(rows), 0)
  terms <- data$ADTERM[data$ADTERM$ANLID == plan$ANLID, ]
  for (name in unique(terms$VARIABLE)) {
    x <- data$ADANL[[name]][rows]
    if (identical(name, plan$LOGBASE)) x <- log(x)
    if (is.character(x)) x <- outer(x, intersect(terms$LEVEL[terms$VARIABLE == name], x)[-1], "==")
    X <- cbind(X, x)
    s$term <- c(s$term, rep(name, NCOL(x)))
  }
  for (arm in unique(data$ADANL$ARM[rows][group == "other"])) {  # Their term has no name.
    X <- cbind(X, data$ADANL$ARM[rows] == arm)
    s$term <- c(s$term, "")
  }
  kept <- trial | borrowed
  if (sum(kept & !trial) < max(5, ncol(X) + 2)) kept <- trial
  s$borrowed <- key(use)[kept & !trial]
  s$X <- standardise(X, length(rows) - 1)[kept, , drop = FALSE]
  s$y <- s$y[kept]
  s$stratum <- use$STRATUM[kept]
  s$chance <- use$CHANCE[kept]
  s$unit <- use$UNIT[trial]
  s$design <- use$DSTRATUM[trial]
  if (!all(trial[kept])) s$odds <- exp(qlogis(fitted_on(kept[kept], s$X, 1 * trial[kept], TRUE)))
  if (plan$SCOREFL == "Y") {
    scores <- data$ADSCORE[data$ADSCORE$ANLID == plan$ANLID, ]
    s$score <- scores$SCORE[match(use$USUBJID, scores$USUBJID)]
  }
  scores <- if (all(trial[kept])) step_of(plan, "scores", function(s) NULL)(s)
  if (!is.null(scores)) s$of_scores <- of_scores(s, scores)
  if (plan$ESTIMATR == "ancova") s$adjusted <- adjustment(s, if (is.null(scores)) s$y else scores)
  if (plan$STATIST == "normal_scores") s$ranked <- normal_scores(s$adjusted$M(s$y), 1e-9 * s$sd)
  s
}

is_ratio <- function(measure) grepl("ratio|odds", measure)

# The analysed values are then logarithms, and their means are compared as a difference.
of_logarithms <- function(plan) plan$MEASURE == "geometric_mean_ratio"

key <- function(rows) paste(rows$SOURCE, rows$USUBJID, sep = "\n")
