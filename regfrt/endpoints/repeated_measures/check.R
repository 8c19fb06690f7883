# ---- Repeated measures --------------------------------------------------------------------------
# nlme refits the model, and agrees as closely as its optimiser goes. Every figure is then computed
# from the covariance of ADCOV, at full precision. nlme has no correlation for each arm, so nlminb
# fits that model. Its covariance is one block-diagonal matrix, with the controls' visits first.

REFIT_TOLERANCE <- 1e-3
REFIT_DRAWS <- 10

# Y has all values. `long` has those that the model is fitted to, subject by subject: the values
# before the subject's departure from missing at random.
set_up_visits <- function(s) {
  subjects <- s$data$ADANL
  Y <- as.matrix(subjects[s$rows, match(s$OUTCOME, names(subjects)) + seq_len(s$NVISITS)])
  if (!is.null(s$use$VISTIMES)) s$times <- do.call(rbind, lapply(strsplit(s$use$VISTIMES, " "), as.numeric))
  Y <- Y - head(s$shifts, nrow(Y)) * (if (is.null(s$times)) 1 else s$times)
  seen <- which(!is.na(t(Y)), arr.ind = TRUE)
  long <- data.frame(subject = seen[, 2], visit = seen[, 1], y = Y[seen[, 2:1]], row.names = NULL)
  spread <- c(sqrt(mean((long$y - ave(long$y, long$visit))^2)), mean(abs(long$y)), 1)
  first_visit <- function(name) pmin(c(s$use[[name]], NA)[seq_len(nrow(Y))], Inf, na.rm = TRUE)
  departure <- first_visit("ASSUMEAT")
  long$replaced <- long$visit >= pmin(first_visit("STATEDAT"), first_visit("CARRYAT"))[long$subject]
  modifyList(s, list(Y = Y, long = long[long$visit < departure[long$subject], ], departure = departure,
                     at = as.integer(strsplit(s$ATVISITS, " ")[[1]]), by_arm = s$COVBYARM == "Y",
                     sd = spread[spread > 1e-13 * spread[2]][1]))
}

# X has a row for each value, `every` one for each visit and subject, and Z, the ANCOVA's, one for
# each subject. `control` and `effect` have one for each visit, whose product with the coefficients
# is the control arm's least-squares mean, or the difference. `place` is each value's row of the
# covariance.
visits_design <- function(s, a) {
  visits <- seq_len(s$NVISITS)
  every <- control <- Z <- typical <- NULL
  add <- function(x, crossed, levels = 0, at = mean(x[s$long$subject])) {
    if (levels) at <- min(x) + diff(range(x)) / levels
    columns <- 1 * (if (crossed[1]) outer(visits, crossed, "==") else cbind(visits > 0))
    every <<- cbind(every, columns %x% c(x))
    control <<- cbind(control, at * columns)
    Z <<- cbind(Z, x)
    typical <<- c(typical, if (levels) at else mean(x))
  }
  add(rep(1, length(a)), visits)
  strata <- sort(unique(s$design))
  for (stratum in strata[-1]) add(1 * (s$design == stratum), 0, length(strata))
  if (!is.null(s$chance)) add(standardise(cbind(s$chance), length(a)), 0)
  if (!is.null(s$score)) add(standardise(cbind(s$score), length(a)), visits)
  for (j in seq_len(ncol(s$X))) {  # Another arm has no name, and no part in a least-squares mean.
    levels <- is.character(s$data$ADANL[[s$term[j]]]) * (sum(s$term == s$term[j]) + 1)
    crossed <- s$term[j] %in% c("", strsplit(s$BYVISIT, " ")[[1]])
    add(s$X[, j], visits * crossed, if (nzchar(s$term[j])) levels else Inf)
  }
  order <- c(setdiff(visits, s$at), s$at)
  effect <- cbind(0 * control, outer(visits, order, "=="))
  add(a, order, at = 0)
  X <- every[(s$long$visit - 1) * length(a) + s$long$subject, ]
  kept <- independent_columns(X, length(a))
  in_ancova <- independent_columns(Z, length(a))
  list(X = X[, kept], every = every[, kept], control = control[, kept], effect = effect[, kept],
       Z = Z[, in_ancova], typical = c(head(typical, -1), 0)[in_ancova],
       place = s$long$visit + s$by_arm * s$NVISITS * a[s$long$subject])
}

independent_columns <- function(X, subjects) {
  kept <- integer()
  for (j in seq_len(ncol(X))) {
    left <- .lm.fit(X[, kept, drop = FALSE], X[, j])$residuals
    if (sum(left^2) > 1e-9 * subjects) kept <- c(kept, j)
  }
  kept
}

both_arms_covariance <- function(control, treated) diag(1:0) %x% control + diag(0:1) %x% treated

arm_covariance <- function(s, covariance, arm) {
  own <- seq_len(s$NVISITS) + s$by_arm * s$NVISITS * arm
  covariance[own, own]
}

# NULL if the fit does not converge.
refitted_covariance <- function(s, design, structure) {
  if (s$by_arm) covariance_by_nlminb(s, design, structure) else covariance_by_nlme(s, design$X, structure)
}

covariance_by_nlme <- function(s, X, structure) {
  data <- s$long
  data$X <- X
  data$y <- data$y / s$sd
  within <- ~ visit | subject
  correlation <- switch(structure,
    unstructured = nlme::corSymm(form = within),
    toeplitz = nlme::corARMA(form = within, p = s$NVISITS - 1),
    autoregressive = nlme::corARMA(form = within, p = 1),
    compound_symmetry = nlme::corCompSymm(form = within)
  )
  variances <- if (structure == "unstructured") nlme::varIdent(form = ~ 1 | visit)
  control <- nlme::glsControl(msMaxIter = 1000, apVar = FALSE)
  fit <- try(nlme::gls(y ~ 0 + X, data, correlation, variances, control = control), silent = TRUE)
  if (inherits(fit, "try-error")) return(NULL)
  visits <- seq_len(s$NVISITS)
  found <- unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE))
  R <- 0 * diag(s$NVISITS)
  R[lower.tri(R)] <- if (structure %in% c("unstructured", "compound_symmetry")) found else {
    toeplitz(unname(ARMAacf(found, lag.max = s$NVISITS))[visits])[lower.tri(R)]
  }
  ratios <- if (is.null(variances)) visits^0 else {
    coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)[as.character(visits)]
  }
  (R + t(R) + diag(s$NVISITS)) * tcrossprod(unname(ratios) * fit$sigma * s$sd)
}

# It minimises the REML criterion from independent visits. A minimum that is flat in some direction
# does not count, since the result would depend on the start.
covariance_by_nlminb <- function(s, design, structure) {
  residuals <- .lm.fit(design$X, s$long$y)$residuals
  s$long$y <- residuals / sqrt(mean(residuals^2))
  slopes <- covariance_slopes(s, structure, diag(2 * s$NVISITS))$first
  lag <- toeplitz(seq_len(s$NVISITS) - 1)
  fit_with <- function(theta) {
    fit_at(s, design, if (structure != "autoregressive") Reduce(`+`, Map(`*`, theta, slopes)) else {
      both_arms_covariance(theta[1] * theta[2]^lag, theta[3] * theta[4]^lag)
    })
  }
  latest <- NULL
  derivatives <- function(theta) {
    if (!identical(theta, latest$theta)) {
      latest <<- c(list(theta = theta), reml_derivatives(s, fit_with(theta), structure))
    }
    latest
  }
  found <- try(silent = TRUE, nlminb(
    vapply(slopes, function(E) max(diag(E)), 0),
    function(theta) tryCatch(reml_criterion(fit_with(theta)), error = function(error) Inf),
    function(theta) derivatives(theta)$gradient, function(theta) derivatives(theta)$hessian,
    control = list(iter.max = 500, eval.max = 1000)
  ))
  if (inherits(found, "try-error") || found$convergence != 0) return(NULL)
  curvatures <- eigen(derivatives(found$par)$hessian, symmetric = TRUE, only.values = TRUE)$values
  if (min(curvatures) > 1e-12 * max(curvatures)) fit_with(found$par)$covariance * mean(residuals^2)
}

# Generalised least squares. `times` multiplies each subject's rows by a function of its visits.
fit_at <- function(s, design, covariance) {
  place <- design$place
  patterns <- split(seq_along(place), ave(2^place, s$long$subject, FUN = sum))
  times <- function(block, Z) {
    Z <- as.matrix(Z)
    for (rows in patterns) {
      seen <- unique(place[rows])
      Z[rows, ] <- block(seen) %*% matrix(Z[rows, ], length(seen))
    }
    Z
  }
  W <- function(seen) solve(covariance[seen, seen])
  WX <- times(W, design$X)
  C <- solve(crossprod(design$X, WX))
  beta <- drop(C %*% crossprod(WX, s$long$y))
  residuals <- drop(s$long$y - design$X %*% beta)
  found <- list(covariance = covariance, patterns = patterns, times = times, W = W, WX = WX, C = C,
                beta = beta, residuals = residuals)
  replace(design, names(found), found)
}

sandwich_error <- function(s, fit, contrast) {
  direction <- fit$C %*% contrast
  h <- drop(fit$WX %*% direction)
  unit <- if (is.null(s$unit)) s$long$subject else s$unit[s$long$subject]
  z <- rowsum(h * fit$X, unit)
  v <- drop(z %*% direction)
  left <- v - rowSums(z %*% fit$C * z)
  sqrt(sum((rowsum(h * fit$residuals, unit)^2 * v / left)[left > 1e-8 * sum(contrast * direction)]))
}

# Minus twice the restricted log likelihood, but for a constant. It is an error if the covariance is
# not positive definite.
reml_criterion <- function(fit) {
  log_det <- function(square) 2 * sum(log(diag(chol(square))))
  chol(fit$covariance)
  determinants <- vapply(fit$patterns, function(rows) {
    seen <- unique(fit$place[rows])
    length(rows) / length(seen) * log_det(fit$covariance[seen, seen])
  }, 0)
  sum(determinants) - log_det(fit$C) + sum(fit$residuals * fit$times(fit$W, fit$residuals))
}

# The first derivatives of the covariance and, for an autoregression, the second within each arm.
covariance_slopes <- function(s, structure, covariance) {
  if (nrow(covariance) > s$NVISITS) {
    own <- lapply(0:1, function(arm) covariance_slopes(s, structure, arm_covariance(s, covariance, arm)))
    return(Map(function(control, treated) {
      c(lapply(control, function(E) both_arms_covariance(E, 0 * E)),
        lapply(treated, function(E) both_arms_covariance(0 * E, E)))
    }, own[[1]], own[[2]]))
  }
  lag <- abs(row(covariance) - col(covariance))
  if (structure == "autoregressive") {
    v <- covariance[1, 1]
    power <- function(less) (covariance[2, 1] / v)^pmax(lag - less, 0)
    second <- list(0 * lag, lag * power(1), lag * power(1), v * lag * (lag - 1) * power(2))
    return(list(first = list(power(0), v * lag * power(1)), second = second))
  }
  entry <- switch(structure, toeplitz = lag, compound_symmetry = lag > 0,
                  unstructured = 2^row(lag) + 2^col(lag))
  list(first = lapply(unique(c(entry)), function(one) 1 * (entry == one)))
}

# The criterion's gradient and exact Hessian, with the products that Kenward and Roger also need.
reml_derivatives <- function(s, fit, structure) {
  slopes <- covariance_slopes(s, structure, fit$covariance)
  flat <- function(matrices) sapply(matrices, c)
  scores <- fit$times(fit$W, fit$residuals)
  moved <- lapply(slopes$first, function(E) fit$times(function(seen) E[seen, seen], fit$WX))
  P <- lapply(moved, crossprod, fit$WX)
  u <- sapply(moved, crossprod, scores)
  hessian <- -crossprod(flat(lapply(P, function(one) fit$C %*% one)),
                        flat(lapply(P, function(one) one %*% fit$C))) - 2 * crossprod(u, fit$C %*% u)
  gradient <- 0
  one_arm <- diag(1 + s$by_arm) %x% matrix(1, 2, 2) == 1
  for (rows in fit$patterns) {
    seen <- unique(fit$place[rows])
    own <- function(matrices) matrix(flat(lapply(matrices, `[`, seen, seen)), length(seen)^2)
    wide <- function(Z) matrix(Z[rows, ], length(seen))
    expected <- length(rows) / length(seen) * fit$W(seen)
    A <- tcrossprod(wide(scores)) + tcrossprod(wide(fit$WX %*% fit$C), wide(fit$WX))
    hessian <- hessian + crossprod(own(slopes$first), (2 * A - expected) %x% fit$W(seen) %*% own(slopes$first))
    gradient <- gradient - c(crossprod(own(slopes$first), c(A - expected)))
    if (is.null(slopes$second)) next
    hessian[one_arm] <- hessian[one_arm] - c(crossprod(own(slopes$second), c(A - expected)))
  }
  list(gradient = gradient, hessian = hessian, moved = moved, P = P)
}

# Returns a function from a contrast to its standard error and degrees of freedom.
usual_errors <- function(s, fit, structure) {
  if (structure == "independent") {
    return(function(contrast) list(se = sandwich_error(s, fit, contrast), df = by_units(s)$df))
  }
  found <- reml_derivatives(s, fit, structure)
  V <- tryCatch(2 * chol2inv(chol(found$hessian)), error = function(error) NA * found$hessian)
  function(contrast) {
    direction <- fit$C %*% contrast
    variance <- sum(contrast * direction)
    Pd <- sapply(found$P, `%*%`, direction)
    Ed <- sapply(found$moved, `%*%`, direction)
    added <- 2 * sum(V * (crossprod(Ed, fit$times(fit$W, Ed)) - crossprod(Pd, fit$C %*% Pd)))
    if (!is.null(s$unit)) {
      return(list(se = sandwich_error(s, fit, contrast) * sqrt(1 + added / variance), df = by_units(s)$df))
    }
    list(se = sqrt(variance + (s$DFMETHOD == "kenward_roger") * added),
         df = 2 * variance^2 / sum(V * tcrossprod(crossprod(Pd, direction))))
  }
}

averaged <- function(s, rows) colMeans(rows[s$at, , drop = FALSE])

# At the stored covariance; NULL where the arm was aliased, so that there is none.
stored_model <- function(s) {
  stored <- s$data$ADCOV[s$data$ADCOV$ANLID == s$ANLID, ]
  if (!NROW(stored)) return(NULL)
  covariance <- matrix(stored$AVAL, s$NVISITS)
  if (s$by_arm) covariance <- both_arms_covariance(covariance, matrix(stored$AVALTRT, s$NVISITS))
  if (stored$COVTYPE[1] == "independent") covariance <- diag(nrow(covariance))
  fit <- fit_at(s, visits_design(s, s$a), covariance)
  c(fit, list(structure = stored$COVTYPE[1], errors = usual_errors(s, fit, stored$COVTYPE[1])))
}

# Subject i's covariance V, and the matrix that turns the arm's effects into the change of the mean.
under_assumption <- function(s, covariance, i, arm) {
  V <- arm_covariance(s, covariance, arm)
  if (arm == 0 || s$departure[i] > s$NVISITS) return(list(V = V, change = 0 * V))
  assumed <- s$use$ASSUMED[i]
  later <- seq_len(s$NVISITS) >= s$departure[i] | assumed == "copy_reference"
  change <- -diag(1 * later)
  if (assumed == "copy_increments") change[later, s$departure[i] - 1] <- 1
  control <- arm_covariance(s, covariance, 0)
  if (all(later)) return(list(V = control, change = change))
  slope <- control[later, !later, drop = FALSE] %*% solve(control[!later, !later])
  residual <- control[later, later] - slope %*% control[!later, later, drop = FALSE]
  V[later, !later] <- slope %*% V[!later, !later]
  V[!later, later] <- t(V[later, !later])
  V[later, later] <- residual + slope %*% V[!later, later, drop = FALSE]
  list(V = V, change = change)
}

# Returns a function from coefficients to the completed values, which are linear in them.
completing <- function(s, fit, a) {
  incomplete <- lapply(which(rowSums(is.na(s$Y)) > 0), function(i) {
    own <- under_assumption(s, fit$covariance, i, a[i])
    seen <- !is.na(s$Y[i, ])
    slope <- own$V[!seen, seen, drop = FALSE]
    if (any(seen)) slope <- slope %*% solve(own$V[seen, seen])
    list(i = i, seen = seen, slope = slope, change = own$change)
  })
  function(beta) {
    Y <- s$Y
    fitted <- matrix(fit$every %*% beta, length(a))
    effects <- fit$effect %*% beta
    for (own in incomplete) {
      means <- fitted[own$i, ] + drop(own$change %*% effects)
      Y[own$i, !own$seen] <- means[!own$seen] + own$slope %*% (Y[own$i, ] - means)[own$seen]
    }
    Y
  }
}

# The ANCOVA of each column of `outcomes`.
ancova_of <- function(fit, outcomes) {
  solver <- solve(crossprod(fit$Z), t(fit$Z))
  coefficients <- solver %*% outcomes
  list(weights = solver[nrow(solver), ], effect = coefficients[nrow(solver), ],
       control = drop(fit$typical %*% coefficients), residuals = outcomes - fit$Z %*% coefficients)
}

# The conditional mean's estimate, and the two-step sandwich of its statistic.
after_imputing <- function(s, fit, a) {
  completed <- completing(s, fit, a)
  outcome <- function(beta) rowMeans(completed(beta)[, s$at, drop = FALSE])
  found <- ancova_of(fit, outcome(fit$beta))
  moved <- apply(fit$beta + s$sd * diag(length(fit$beta)), 2, outcome)
  k <- (drop(found$weights %*% moved) - found$effect) / s$sd
  by_value <- drop(fit$WX %*% fit$C %*% k) * fit$residuals
  through <- tapply(by_value, factor(s$long$subject, seq_along(a)), sum, default = 0)
  alike <- ave(a, a, FUN = length)
  terms <- (found$weights * drop(found$residuals) + c(through)) * sqrt(alike / pmax(alike - 1, 1))
  c(found, error = sqrt(sum(rowsum(terms, if (is.null(s$unit)) seq_along(a) else s$unit)^2)))
}

imputed_rows <- function(s) s$data[[paste0("ADIMP", match(s$ANLID, s$data$ADPLAN$ANLID))]]

# Rubin's rules, on the sets as they are stored.
pooled <- function(s, fit) {
  stored <- imputed_rows(s)
  sums <- tapply(stored$AVAL, list(factor(stored$USUBJID, s$use$USUBJID), stored$IMPUTNO), sum, default = 0)
  found <- ancova_of(fit, (sums + rowSums(s$Y[, s$at, drop = FALSE], na.rm = TRUE)) / length(s$at))
  free <- nrow(fit$Z) - ncol(fit$Z)
  between <- (1 + 1 / ncol(sums)) * var(found$effect)
  variance <- mean(colSums(found$residuals^2)) / free * sum(found$weights^2) + between
  share <- between / variance
  df <- 1 / (share^2 / (ncol(sums) - 1) + (free + 3) / ((free + 1) * free * (1 - share)))
  fit_of(mean(found$effect), sqrt(variance), mean(found$control) + c(mean(found$effect), 0), df = df)
}

mmrm <- function(s, y, a) {
  fit <- stored_model(s)
  if (is.null(fit)) return(fit_of(0, 0, c(0, 0)))
  if (isTRUE(imputed_rows(s)$DTYPE[1] == "MI")) return(pooled(s, fit))
  if (nzchar(s$IMPUTE)) {  # The jackknife is taken on trust.
    found <- after_imputing(s, fit, a)
    return(fit_of(found$effect, NULL, found$control + c(found$effect, 0), df = if (s$IMPUTE == "multiple") NA))
  }
  contrast <- averaged(s, fit$effect)
  effect <- sum(contrast * fit$beta)
  errors <- fit$errors(contrast)
  control <- averaged(s, fit$control)
  of_means <- c(fit$errors(control + contrast)$se, fit$errors(control)$se)
  fit_of(effect, errors$se, sum(control * fit$beta) + c(effect, 0), df = errors$df, errors = of_means)
}

check_visits <- function(one, s) {
  if (s$ESTIMATR == "random_slope") return(check_by_lme(one, s))
  visits <- seq_len(s$NVISITS)
  by_visit <- !nzchar(s$IMPUTE)
  if (by_visit) one$in_rows("ADVISIT", "ASEQ", visits)
  for (arm in (0:1)[by_visit]) {
    own <- s$long[(if (arm) s$a == 1 else s$control)[s$long$subject], ]
    one$in_rows("ADVISIT", c("NCONTROL", "NTREAT")[arm + 1], tabulate(own$visit, s$NVISITS))
    one$in_rows("ADVISIT", c("NREPLCTL", "NREPLTRT")[arm + 1], tabulate(own$visit[own$replaced], s$NVISITS))
  }
  fit <- stored_model(s)
  if (is.null(fit)) return()
  one$in_rows("ADCOV", "ASEQ", seq_len(s$NVISITS^2))
  one$in_rows("ADCOV", "ROW", rep(visits, each = s$NVISITS))
  one$in_rows("ADCOV", "COLUMN", rep(visits, s$NVISITS))
  refitted <- if (fit$structure != "independent") refitted_covariance(s, fit, fit$structure)
  for (arm in if (!is.null(refitted)) 0:s$by_arm) {
    own <- c(arm_covariance(s, refitted, arm))
    one$in_rows("ADCOV", c("AVAL", "AVALTRT")[arm + 1], own, scale = s$sd^2, tolerance = REFIT_TOLERANCE)
  }
  if (isTRUE(imputed_rows(s)$DTYPE[1] == "CONDMEAN")) {
    missed <- t(is.na(s$Y))
    one$in_set("ADIMP", "USUBJID", s$use$USUBJID[col(missed)[missed]])
    one$in_set("ADIMP", "AVAL", t(completing(s, fit, s$a)(fit$beta))[missed], scale = s$sd)
  }
  for (at in visits[by_visit & rowSums(fit$effect) > 0]) {
    contrasts <- list(fit$control[at, ] + fit$effect[at, ], fit$control[at, ], fit$effect[at, ])
    own <- setNames(lapply(contrasts, `%*%`, fit$beta), c("MEANTRT", "MEANCTL", "ESTIMATE"))
    for (name in names(own)) one$in_rows("ADVISIT", name, one$reported(drop(own[[name]])), at, scale = s$sd)
    if (is.na(one$result$SE)) next
    errors <- lapply(contrasts, fit$errors)
    effect <- drop(own$ESTIMATE)
    se <- errors[[3]]$se
    test <- wald_test(effect, se, (effect - one$null) / se, one$level, c(na.omit(errors[[3]]$df), Inf)[1])
    own <- list(SETRT = errors[[1]]$se, SECTL = errors[[2]]$se, SE = se, DF = errors[[3]]$df,
                PASYMP = test$p[[s$ALTERNAT]])
    for (name in names(own)) one$in_rows("ADVISIT", name, own[[name]], at, scale = 1e-290)
    one$in_rows("ADVISIT", "CILO", one$reported(test$limits[1]), at, scale = s$sd)
    one$in_rows("ADVISIT", "CIHI", one$reported(test$limits[2]), at, scale = s$sd)
  }
}

# A fit takes too long for all draws. R redoes the observed assignment and the first draws that
# met no fallback; the rest are listed as trusted.
check_some_draws <- function(one, s, assignments) {
  if (!is.null(s$of_scores)) {  # Scores are fitted once, so all their draws are redone.
    own <- all_draws(s, assignments)
    one$in_draws("ESTIMATE", own[1, ], scale = s$of_scores$sd)
    return(one$in_draws("STATGT", own[2, ], scale = 1))
  }
  structures <- strsplit(s$COVTYPES, " ")[[1]]
  for (row in unique(c(1, head(which(one$draws$FALLBACK == ""), REFIT_DRAWS + 1)))) {
    a <- arms_in(s, assignments[row])
    design <- visits_design(s, a)
    structure <- if (one$draws$FALLBACK[row] == "") structures[1] else one$rows_of("ADCOV")$COVTYPE[1]
    covariance <- if (isTRUE(structure %in% structures)) refitted_covariance(s, design, structure)
    if (is.null(covariance)) next
    fit <- fit_at(s, design, covariance)
    contrast <- averaged(s, fit$effect)
    found <- if (nzchar(s$IMPUTE)) after_imputing(s, fit, a) else {
      list(effect = sum(contrast * fit$beta), error = sandwich_error(s, fit, contrast))
    }
    statistic <- found$effect / found$error
    one$in_draws("ESTIMATE", one$reported(found$effect), row, scale = s$sd, tolerance = REFIT_TOLERANCE)
    one$in_draws("STATGT", statistic, row, scale = statistic_scale(s), tolerance = REFIT_TOLERANCE)
  }
}

# A response, or the value itself if there are no `limits`: min, above, max and below.
derive <- function(x, limits) {
  if (all(is.na(limits))) return(x)
  size <- pmax(abs(x), median(abs(x[x != 0])), na.rm = TRUE)
  for (limit in na.omit(limits)) {
    whole <- x == round(x) & limit == round(limit)
    x[abs(x - limit) <= 1e-9 * pmax(size, abs(limit)) & !whole] <- limit
  }
  1 * apply(cbind(x >= limits[1], x > limits[2], x <= limits[3], x < limits[4]), 1, all, na.rm = TRUE)
}

# A derived endpoint: R derives it in each stored set, analyses that, and pools by Rubin's rules.
# Returns the analysis of the outcomes expected without the arm, whose draws are stored.
check_derived <- function(one) {
  plan <- one$plan
  words <- function(text) scan(text = text, what = "", quiet = TRUE)
  from <- words(plan$FROMVARS)
  limits <- matrix(as.numeric(words(plan$FROMLIMS)), 4)
  subjects <- one$data$ADANL[match(key(one$use), key(one$data$ADANL)), ]
  Y <- t(subjects[intersect(names(subjects), from)])
  stored <- imputed_rows(c(plan, list(data = one$data)))
  sets <- if (is.null(stored)) list(numeric()) else split(stored$AVAL, stored$IMPUTNO)
  if (!is.null(stored)) one$in_set("ADIMP", "USUBJID", rep(subjects$USUBJID[col(Y)[is.na(Y)]], length(sets)))
  fit_in <- function(values) {
    use <- one$use
    completed <- replace(Y, is.na(Y), values)
    for (at in which(from != "-")) {
      x <- derive(completed[from[at], ], limits[, at])
      for (time in Filter(function(time) time < at, as.integer(words(plan$ENDCOMPS)))) {
        ended <- use[[sprintf("CENS%dFL", time)]] == "N" & !is.na(use[[sprintf("COMP%d", time)]])
        x[ended & is.na(Y[from[at], ])] <- NA
      }
      if (plan$LOGITFL == "N") use[[sprintf("COMP%d", at)]] <- x else {
        use$AVAL <- ifelse(use$FILLEDFL == "Y", subjects[[plan$OUTCOME]], x)
      }
    }
    estimate(set_up(one$data, plan, use))
  }
  if (one$known && (!is.null(stored) || !anyNA(Y))) {
    fits <- lapply(sets, fit_in)
    each <- function(name) do.call(cbind, lapply(fits, `[[`, name))
    effects <- c(each("effect"))
    one$in_result("ESTIMATE", one$reported(mean(effects)), scale = !one$ratio)
    if (!is.null(each("means"))) Map(one$in_result, c("MEANTRT", "MEANCTL"), rowMeans(each("means")), scale = 1)
    if (!is.null(each("details"))) one$in_rows("ADDETAIL", "AVAL", unname(rowMeans(each("details"))), scale = 1e-3)
    if (!is.na(one$result$SE)) {
      spread <- if (length(sets) > 1) var(effects) else 0
      between <- (1 + 1 / length(sets)) * spread
      variance <- mean(each("se")^2) + between
      free <- min(each("df"), Inf, na.rm = TRUE)
      share <- between / variance
      inverse <- (if (share > 1e-12) share^2 / (length(sets) - 1) else 0) +
        (if (is.finite(free)) (free + 3) / ((free + 1) * free * (1 - share)) else 0)
      one$in_result("SE", sqrt(variance))
      one$in_result("DF", if (inverse > 0) 1 / inverse else NA)
    }
  }
  if (plan$LOGITFL == "Y") one$plan[c("ESTIMATR", "STATIST")] <- list("ancova", "studentized")
  replace(one, "known", TRUE)
}

# ---- The random slope ---------------------------------------------------------------------------
# nlme::lme refits the model. It has no Satterthwaite's method, and cannot reach a variance of 0, so
# the figures at full precision come from the REML criterion, written out here.

# The values `y` and the times `t` in their standard deviations. X has the arm last, if `a` is given.
slope_design <- function(s, a = NULL) {
  n <- length(s$a)
  subject <- s$long$subject
  t <- s$times[cbind(subject, s$long$visit)]
  free <- standardise(cbind(matrix(0, n, 0), s$chance, s$score), n)
  columns <- function(chosen) s$X[, chosen, drop = FALSE]
  constant <- cbind(1 * outer(stratum_of(s), unique(stratum_of(s)), "=="), free, columns(nzchar(s$term)))
  crossed <- columns(s$term %in% strsplit(s$BYVISIT, " ")[[1]])
  by_time <- cbind(1, free, crossed, columns(!nzchar(s$term)) > 0, a)
  X <- cbind(constant[subject, , drop = FALSE], by_time[subject, , drop = FALSE] * t / sd(t))
  kept <- independent_columns(X, 2 * n)
  list(X = X[, kept, drop = FALSE], y = (s$long$y - mean(s$long$y)) / sd(s$long$y), t = t / sd(t),
       subject = subject, units = c(sd(s$long$y), sd(t)), time = kept == ncol(constant) + 1,
       aliased = max(kept) < ncol(X))
}

# Generalised least squares. `theta` has the lower triangle of L and the log of the residual variance
# v; a subject's covariance is v (I + U U'), with U = Z L and the centred time in Z.
slope_fit_at <- function(d, theta) {
  L <- matrix(c(theta[1:2], 0, theta[3]), 2)
  v <- exp(theta[4])
  Z <- cbind(1, d$t - mean(d$t))
  U <- Z %*% L
  total <- function(x) rowsum(x, d$subject)
  G <- total(cbind(U^2, U[, 1] * U[, 2])) + rep(c(1, 1, 0), each = max(d$subject))
  determinants <- G[, 1] * G[, 2] - G[, 3]^2
  H <- (U * G[d$subject, 2:1] - U[, 2:1] * G[d$subject, 3]) / determinants[d$subject]
  W <- function(x) (x - H[, 1] * total(U[, 1] * x)[d$subject, ] - H[, 2] * total(U[, 2] * x)[d$subject, ]) / v
  WX <- W(d$X)
  C <- solve(crossprod(d$X, WX))
  beta <- drop(C %*% crossprod(WX, d$y))
  residuals <- drop(d$y - d$X %*% beta)
  Wr <- W(residuals)
  fitted <- sapply(1:2, function(j) total(Z[, j] * cbind(WX %*% t(chol(C)), Wr)))
  in_the_effects <- crossprod(Z, W(Z)) - crossprod(fitted)
  list(theta = theta, beta = beta, C = C, Wr = Wr, W = W, total = total, L = L, v = v,
       criterion = sum(log(determinants)) + length(d$y) * theta[4] - c(determinant(C)$modulus) + sum(residuals * Wr),
       gradient = c(2 * v * (in_the_effects %*% L)[-3], length(d$y) - ncol(d$X) - sum(residuals * Wr)))
}

# nlminb comes near the minimum, and Newton's steps reach it. `inverse` is that of the Hessian.
slope_fit <- function(d) {
  at <- function(name) function(theta) slope_fit_at(d, theta)[[name]]
  theta <- nlminb(c(1, 0, 0.4, -1), at("criterion"), at("gradient"), control = list(iter.max = 500, eval.max = 1000))$par
  for (step in 1:3) {
    hessian <- eigen(differences_of(at("gradient"), theta), symmetric = TRUE)
    inverse <- with(hessian, vectors %*% (ifelse(values > 1e-8, 1 / values, 0) * t(vectors)))
    theta <- theta - drop(inverse %*% at("gradient")(theta))
  }
  c(slope_fit_at(d, theta), list(inverse = inverse))
}

differences_of <- function(f, x) {
  sapply(seq_along(x), function(j) (f(x + 1e-5 * (seq_along(x) == j)) - f(x - 1e-5 * (seq_along(x) == j))) / 2e-5)
}

slope_scores <- function(s) {
  if (s$ESTIMATR != "random_slope") return(NULL)
  d <- slope_design(s)
  fit <- slope_fit(d)
  c(fit$total(d$t * fit$Wr)) / mean(fit$total(d$t * fit$W(d$t))) * d$units[1] / d$units[2]
}

random_slope <- function(s, y, a) {
  d <- slope_design(s, a)
  if (d$aliased || sum(a * s$of_scores$adjusted$M(a)) <= 1e-9 * length(a)) return(fit_of(0, 0, NULL))
  fit <- slope_fit(d)
  arm <- ncol(d$X)
  unit <- d$units[1] / d$units[2]
  gradient <- differences_of(function(theta) log(slope_fit_at(d, theta)$C[arm, arm]), fit$theta)
  influence <- unit * c(fit$total(d$X %*% fit$C[, arm] * fit$Wr))
  found <- by_influence(s, unit * fit$beta[[arm]], unit * sqrt(fit$C[arm, arm]), influence, 0 * a)
  axes <- svd(fit$L)
  root <- rbind(c(1, -mean(d$t)), c(0, 1 / d$units[2])) %*% axes$u %*% diag(axes$d * (axes$d > 1e-4))
  G <- tcrossprod(root) * fit$v * d$units[1]^2
  slopes <- unit * sum(fit$beta[d$time]) + c(found$effect, 0)
  fit_of(found$effect, found$se, c(NA, NA), df = if (!in_clusters(s)) 1 / sum(gradient * fit$inverse %*% gradient),
         details = c(slopes, sqrt(diag(G)), G[1, 2], sqrt(fit$v) * d$units[1]))
}

# lme is compared where it has reached the minimum, which near the boundary it may not.
check_by_lme <- function(one, s) {
  d <- slope_design(s, s$a)
  if (d$aliased || is.na(one$result$SE)) return()
  data <- data.frame(y = d$y, t = d$t - mean(d$t), subject = d$subject, X = I(d$X))
  control <- nlme::lmeControl(msMaxIter = 200, apVar = FALSE)
  fit <- try(suppressWarnings(nlme::lme(y ~ 0 + X, data, ~ t | subject, control = control)), silent = TRUE)
  if (inherits(fit, "try-error")) return()
  least <- slope_fit(d)$criterion + (length(d$y) - ncol(d$X)) * log(2 * pi)
  if (-2 * fit$logLik > least + 1e-5) return()
  own <- tail(coef(summary(fit)), 1) * d$units[1] / d$units[2]
  one$in_result("ESTIMATE", own[1], scale = own[2], tolerance = REFIT_TOLERANCE)
  if (!in_clusters(s)) one$in_result("SE", own[2], tolerance = REFIT_TOLERANCE)
}

KNOWN <- c(KNOWN, "mmrm", "random_slope")
OWN_FACTOR <- c(OWN_FACTOR, "random_slope")
WITH_COVARIATES <- c(WITH_COVARIATES, "random_slope")

ENDPOINTS$repeated_measures <- list(
  set_up = set_up_visits, check = check_visits, some_draws = check_some_draws, scores = slope_scores
)
