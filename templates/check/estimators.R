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
adjustment <- function(s, y) {
  n <- length(y)
  strata <- if (is.null(s$design)) matrix(1, n) else 1 * outer(s$design, unique(s$design), "==")
  base <- qr(independent(strata, standardise(cbind(matrix(0, n, 0), s$chance, s$score), n)))
  Z <- svd(qr.resid(base, cbind(0, standardise(s$X, n))))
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
  if (s$ENDTYPE == "hazard_ratio") return(list(test = test))
  means <- mean(y) + t * (c(1, 0) - mean(a))
  g <- contrast(s, means, c(sum(a), sum(1 - a)))
  u <- (y - mean(y) - t * (a - mean(a))) / length(a)
  phi <- g$slope[1] * (u + (1 - mean(a)) * psi) - g$slope[2] * (u - mean(a) * psi)
  fit_of(g$effect, sqrt(small_sample_factor(s, a) * squares(phi) + g$added), means, test)
}

normal_scores <- function(x, tie) {
  group <- cumsum(c(TRUE, diff(sort(x)) > tie))[rank(x, ties.method = "first")]
  qnorm(rank(group) / (length(x) + 1))
}

# ---- Times to an event --------------------------------------------------------------------------

# The event times of one stratum after another. A subject is at risk from the `first` to the `last`
# of them, so that running sums count those at risk, and no table of subjects by times is needed.
risk_sets <- function(use, event, stratum = 0) {
  clock <- sort(unique(c(use$ENTRY, use$TIME)))
  offset <- match(stratum, unique(stratum)) * (length(clock) + 1)
  end <- offset + match(use$TIME, clock)
  at <- sort(unique(end[event]))
  first <- findInterval(offset + (use$ENTRY != 0) * match(use$ENTRY, clock), at) + 1
  last <- findInterval(end, at)
  count <- function(places) as.numeric(tabulate(places, length(at)))
  at_risk <- function(rows) cumsum(count(first[rows]) - count(last[rows] + 1))
  events <- function(rows) count(last[rows & event])
  list(time = clock[at %% (length(clock) + 1)], first = first, last = last, event = event,
       at_risk = at_risk, events = events, N = at_risk(TRUE), d = events(TRUE))
}

# For each subject, the sum of `values` over the event times at which it is at risk.
while_at_risk <- function(sets, values) {
  sums <- c(0, cumsum(values))
  sums[sets$last + 1] - sums[sets$first]
}

log_rank_scores <- function(sets) sets$event - while_at_risk(sets, sets$d / sets$N)

log_rank <- function(s, y, a) {
  N1 <- s$sets$at_risk(a == 1)
  variance <- with(s$sets, sum(d * N1 * (N - N1) * (N - d) / (N^2 * pmax(N - 1, 1))))
  list(test = c(sum(a * y), sqrt(variance)))
}

# Solves Cox's score equation, which ancova adjusts.
hazard_ratio <- function(s, y, a) {
  adjusted <- s$ESTIMATR == "ancova"
  shares <- c(mean(s$sets$event[a == 1]), mean(s$sets$event[a == 0]))
  row <- rep(seq_along(s$sets$d), s$sets$d)
  d <- s$sets$d[row]
  d1 <- s$sets$events(a == 1)[row]
  N1 <- s$sets$at_risk(a == 1)[row]
  N0 <- s$sets$N[row] - N1
  H <- c(sum((d1 / d)[N0 > 0]), sum((1 - d1 / d)[N1 > 0]))
  aliased <- adjusted && sum(a * s$adjusted$M(a)) <= 1e-9 * length(a)
  if (all(H == 0) || aliased) return(fit_of(0, 0, shares))
  gone <- if (s$TIES == "efron") (sequence(s$sets$d) - 1) / d else 0
  p <- function(b) plogis(b + log(N1 - gone * d1) - log(N0 - gone * (d - d1)))
  U <- function(b) sum(d1 / d - p(b))
  target <- if (adjusted) sum(a * (y - s$adjusted$M(y))) else 0
  target <- min(target, H[1] - min(1, H[1] - U(0)) / 2)  # Half an event for an arm without any.
  target <- max(target, -H[2] + min(1, H[2] + U(0)) / 2)
  b <- uniroot(function(b) U(b) - target, c(-1, 1), extendInt = "downX", tol = 1e-13)$root
  factor <- if (adjusted || !is.null(s$unit)) design_effect(s, y, a, b) else 1
  fit_of(b, sqrt(factor / sum(p(b) * (1 - p(b)))), shares)
}

# The sandwich variance of the adjusted score at the estimate `b`, over that of Cox's own.
design_effect <- function(s, y, a, b) {
  sets <- s$sets
  total <- sets$N + (exp(b) - 1) * sets$at_risk(a == 1)
  mean_arm <- exp(b) * sets$at_risk(a == 1) / total
  expected <- a * while_at_risk(sets, sets$d / total) -
    while_at_risk(sets, mean_arm * sets$d / total)
  residuals <- sets$event * (a - c(0, mean_arm)[sets$last + 1]) - exp(b * a) * expected
  if (sum(residuals^2) <= 1e-12) return(1)
  if (is.null(s$adjusted)) {
    s$adjusted <- list(M = function(x) x - mean(x), strata = 1, trace_of_square = length(a) - 1)
  }
  terms <- residuals - (a - ave(a, s$use$HSTRATUM)) * (y - s$adjusted$M(y))
  room <- length(a) - length(unique(s$use$HSTRATUM))
  squares <- if (is.null(s$unit)) {
    max(room / max(s$adjusted$trace_of_square, 1), 1) * sum(terms^2)
  } else {
    small_sample_factor(s, a) * sum(rowsum(terms, s$unit)^2)
  }
  squares / sum(residuals^2)
}

# The curve of having had no event of any kind, among `rows`, at each of the times of `sets`.
curve_of <- function(sets, rows) {
  N <- pmax(sets$at_risk(rows), 1)
  d <- sets$events(rows)
  list(time = sets$time, N = N, S = cumprod(1 - d / N), greenwood = d / (N * pmax(N - d, 1)))
}

# These three give a value up to `horizon`, and its standard error if R computes that.
survival_probability <- function(s, rows, horizon) {
  curve <- curve_of(s$sets, rows)
  passed <- curve$time <= horizon * (1 + 1e-12)
  S <- min(1, curve$S[passed])
  list(value = S, se = S * sqrt(sum(curve$greenwood[passed])))
}

rmst <- function(s, rows, horizon) {
  curve <- curve_of(s$sets, rows)
  areas <- diff(pmin(c(0, curve$time, horizon), horizon)) * c(1, curve$S)
  later <- rev(cumsum(rev(areas)))
  list(value = later[1], se = sqrt(sum(later[-1]^2 * curve$greenwood)))
}

cumulative_incidence <- function(s, rows, horizon) {
  curve <- curve_of(s$sets, rows)
  rises <- head(c(1, curve$S), -1) * s$sets$events(rows & s$use$EVENTFL == "Y") / curve$N
  list(value = sum(rises[curve$time <= horizon * (1 + 1e-12)]))
}

kaplan_meier <- function(s, y, a) {
  arms <- lapply(1:0, function(arm) get(s$ENDTYPE)(s, a == arm, s$HORIZON))
  means <- c(arms[[1]]$value, arms[[2]]$value)
  se <- if (is.null(s$unit) && !is.null(arms[[1]]$se)) sqrt(arms[[1]]$se^2 + arms[[2]]$se^2)
  fit_of(means[1] - means[2], se, means)
}

# The first time at or below one half; where the curve rests there, the middle of the rest.
# The limits are those times for the pointwise band at the normal quantiles `z`.
median_of <- function(curve, z) {
  halfway <- function(S) {
    reached <- which(S < 0.5 + 1.5e-8)[1]
    mean(curve$time[c(reached, c(which(S < 0.5 - 1.5e-8), reached)[1])])
  }
  band <- function(z) ifelse(curve$S > 0, curve$S, NA) * exp(z * sqrt(cumsum(curve$greenwood)))
  list(value = halfway(curve$S), limits = c(halfway(band(z[1])), halfway(band(z[2]))))
}

# ---- One assignment -----------------------------------------------------------------------------

estimate <- function(s) {
  get(if (s$ENDTYPE == "hazard_ratio") "hazard_ratio" else s$ESTIMATR)(s, s$y, s$a)
}

# A draw's effect, lowered by `shift`, and its statistic. The latter is NA if R lacks its error.
one_draw <- function(s, a, shift) {
  hazard <- s$ENDTYPE == "hazard_ratio"
  if (all(a == a[1]) || (hazard && !any(s$sets$event))) return(c(0, 0))
  fit <- get(s$ESTIMATR)(s, s$y, a)
  test <- fit$test[1:2] - c(shift, 0)
  effect <- fit$effect - shift
  if (hazard) {  # To first order, since no test uses it.
    t <- if (s$ESTIMATR == "ancova") test[1] else mean(s$y[a == 1]) - mean(s$y[a == 0])
    effect <- t * length(a) / sum(s$sets$d)
  }
  scale <- if (s$ratio && s$ESTIMATR != "ancova") 1 else s$sd
  c(effect, switch(s$STATIST,
    estimate = if (hazard) test[1] else effect,
    normal_scores = ancova(s, s$ranked, a)$test[1],
    studentized = ifelse(test[2] > 1e-7 * scale, test[1] / test[2],
                         1e12 * sign(test[1]) * (abs(test[1]) > 1e-9 * scale))
  ))
}

# ---- An analysis's subjects ---------------------------------------------------------------------

# The plan with the values of the subjects in `use`; of the external ones, those `borrowed` stay.
# `shift` is taken from the outcomes of the treated.
set_up <- function(data, plan, use, borrowed = TRUE, shift = 0) {
  rows <- match(key(use), key(data$ADANL))
  group <- data$ADANL$ANLGRP[rows]
  trial <- group != "external"
  s <- c(as.list(plan), list(use = use, rows = rows[trial], a = 1 * (group[trial] == "treated")))
  s$ratio <- grepl("ratio", plan$MEASURE)
  s$binary <- plan$ENDTYPE == "binary"
  s$y <- data$ADANL[[plan$OUTCOME]][rows] - shift * (group == "treated" & use$FILLEDFL == "N")
  s$sd <- c(sd(s$y), abs(mean(s$y)), 1)
  s$sd <- s$sd[s$sd > 0][1]
  if (plan$ENDTYPE == "hazard_ratio") {
    s$sets <- risk_sets(use, use$EVENTFL == "Y", use$HSTRATUM)
    s$y <- log_rank_scores(s$sets)
    s$sd <- 1
  } else if (plan$ESTIMATR == "kaplan_meier") {
    s$sets <- risk_sets(use, ended(use))
    s$sd <- if (plan$ENDTYPE == "rmst") plan$HORIZON else 1
  }
  X <- matrix(0, length(rows), 0)
  terms <- data$ADTERM[data$ADTERM$ANLID == plan$ANLID, ]
  for (name in unique(terms$VARIABLE)) {
    x <- data$ADANL[[name]][rows]
    if (is.character(x)) x <- outer(x, intersect(terms$LEVEL[terms$VARIABLE == name], x)[-1], "==")
    X <- cbind(X, x)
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
  if (plan$ESTIMATR == "ancova") s$adjusted <- adjustment(s, s$y)
  if (plan$STATIST == "normal_scores") s$ranked <- normal_scores(s$adjusted$M(s$y), 1e-9 * s$sd)
  s
}

key <- function(rows) paste(rows$SOURCE, rows$USUBJID, sep = "\n")
ended <- function(use) use$EVENTFL == "Y" | use$COMPETFL == "Y"
