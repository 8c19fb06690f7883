# Recomputes a regfrt package's estimates and randomization p-values from its XPT files.
#
#     Rscript check-r.txt
#
# It needs base R and the recommended package foreign, and writes no file. The exit status is 0
# only if everything checked agrees. It follows regfrt's statistical specification and shares no
# code with regfrt. define.xml describes the variables.

program <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- file.path(dirname(gsub("~+~", " ", c(program, ".")[1], fixed = TRUE)), "..", "datasets")

read <- function(name) {
  file <- file.path(folder, paste0(name, ".xpt"))
  data <- foreign::read.xport(file)
  labels <- foreign::lookup.xport(file)[[1]]$label
  for (part in grep("^[A-Z0-9]+, Part [0-9]+$", labels)) {  # Long text is split.
    first <- sub(",.*", "", labels[part])
    data[[first]] <- paste0(data[[first]], data[[part]])
  }
  data
}
key <- function(data) paste(data$SOURCE, data$USUBJID, sep = "\n")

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

# ---- Estimators. `s` holds an analysis's plan and subjects; `a` is 1 if treated -----------------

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
  c(g$effect, sqrt(sum_of_squares(s, terms) + g$added))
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
  c(g$effect, sqrt(sum_of_squares(s, terms) / divisor^2 + g$added))
}

# The matrix M of ancova, as a function. Its penalty is chosen without the arms.
adjustment <- function(s, y) {
  n <- length(y)
  strata <- if (is.null(s$design)) matrix(1, n) else 1 * outer(s$design, unique(s$design), "==")
  base <- qr(independent(strata, standardise(cbind(matrix(0, n, 0), s$chance, s$score), n)))
  Z <- svd(qr.resid(base, cbind(0, standardise(s$X, n))))
  shrinkage <- lapply(c(Inf, 10, 3, 1, 0.3, 0.1, 0.03, 0.01), function(L) Z$d^2 / (Z$d^2 + n * L))
  M <- function(x, by) drop(qr.resid(base, x) - Z$u %*% (by * crossprod(Z$u, x)))
  error <- sapply(shrinkage, function(by) n * sum(M(y, by)^2) / (n - base$rank - sum(by))^2)
  chosen <- if (base$rank == n) 1 else which(error <= min(error) + 1e-9 * s$sd^2)[1]
  function(x) M(x, shrinkage[[chosen]])
}

ancova <- function(s, y, a) {
  weights <- s$M(a)
  if (sum(weights * a) <= 1e-9 * length(a)) return(c(0, 0))
  weights <- weights / sum(weights * a)
  t <- sum(weights * y)
  terms <- weights * s$M(y - t * a)
  if (!is.null(s$unit)) terms <- rowsum(terms, s$unit)
  c(t, sqrt(sum(terms^2)))
}

adjusted_effect <- function(s, y, a) {
  t <- ancova(s, y, a)[1]
  contrast(s, mean(y) + t * (c(1, 0) - mean(a)), c(sum(a), sum(1 - a)))$effect
}

normal_scores <- function(x, tie) {
  group <- cumsum(c(TRUE, diff(sort(x)) > tie))[rank(x, ties.method = "first")]
  qnorm(rank(group) / (length(x) + 1))
}

# One row for each stratum and event time: who is at risk, and who has the event.
risk_sets <- function(use) {
  at <- unique(use[use$EVENTFL == "Y", c("HSTRATUM", "TIME")])
  same <- outer(at$HSTRATUM, use$HSTRATUM, "==")
  entered <- outer(at$TIME, ifelse(use$ENTRY == 0, -Inf, use$ENTRY), ">")
  risk <- same & entered & outer(at$TIME, use$TIME, "<=")
  event <- risk & outer(at$TIME, ifelse(use$EVENTFL == "Y", use$TIME, Inf), "==")
  list(risk = 1 * risk, event = 1 * event, N = rowSums(risk), d = rowSums(event))
}

log_rank <- function(s, y, a) {
  N1 <- drop(s$sets$risk %*% a)
  variance <- with(s$sets, sum(d * N1 * (N - N1) * (N - d) / (N^2 * pmax(N - 1, 1))))
  c(sum(a * y), sqrt(variance))
}

# Solves Cox's score equation U(b) = target.
log_hazard_ratio <- function(s, a, target) {
  row <- rep(seq_along(s$sets$d), s$sets$d)
  d <- s$sets$d[row]
  d1 <- drop(s$sets$event %*% a)[row]
  N1 <- drop(s$sets$risk %*% a)[row]
  N0 <- s$sets$N[row] - N1
  H <- c(sum((d1 / d)[N0 > 0]), sum((1 - d1 / d)[N1 > 0]))
  if (all(H == 0)) return(0)
  gone <- if (s$TIES == "efron") (sequence(s$sets$d) - 1) / d else 0
  U <- function(b) sum(d1 / d - plogis(b + log(N1 - gone * d1) - log(N0 - gone * (d - d1))))
  target <- min(target, H[1] - min(1, H[1] - U(0)) / 2)  # Half an event for an arm without any.
  target <- max(target, -H[2] + min(1, H[2] + U(0)) / 2)
  uniroot(function(b) U(b) - target, c(-1, 1), extendInt = "downX", tol = 1e-13)$root
}

estimate <- function(s, y, a) {
  if (!is.null(s$sets)) {
    return(log_hazard_ratio(s, a, if (s$ESTIMATR == "ancova") sum(a * (y - s$M(y))) else 0))
  }
  if (s$ESTIMATR == "ancova") adjusted_effect(s, y, a) else get(s$ESTIMATR)(s, y, a)[1]
}

statistic <- function(s, y, a) {
  if (all(a == a[1])) return(0)
  if (s$STATIST == "normal_scores") return(ancova(s, s$ranked, a)[1])
  if (s$STATIST == "estimate" && s$ESTIMATR == "ancova" && is.null(s$sets)) {
    return(adjusted_effect(s, y, a))
  }
  fit <- get(s$ESTIMATR)(s, y, a)
  if (s$STATIST == "estimate") return(fit[1])
  scale <- if (s$ratio && s$ESTIMATR != "ancova") 1 else s$sd
  if (fit[2] > 1e-7 * scale) fit[1] / fit[2] else 1e12 * sign(fit[1]) * (abs(fit[1]) > 1e-9 * scale)
}

# ---- P-values -----------------------------------------------------------------------------------

# Each row's p-value, were it the observed one: the probability of a value at least as large.
p_values <- function(values, probability, tie) {
  below <- findInterval(values - tie, sort(values), left.open = TRUE)
  rev(cumsum(rev(probability[order(values)])))[below + 1]
}

# ---- The data -----------------------------------------------------------------------------------

subjects <- read("adanl")
plans <- read("adplan")
results <- read("adres")
covariates <- if (any(plans$NTERMS > 0)) read("adterm")
assignments <- 1 * (do.call(rbind, strsplit(read("adrand")$ASSIGN, "")) == "T")
observed <- subjects$ANLGRP[subjects$ANLGRP != "external"] == "treated"
stopifnot("draw 0 of ADRAND is the assignment in ADANL" = all(assignments[1, ] == observed))

# The plan with its subjects' values; of the external ones, those among `borrowed` stay.
set_up <- function(plan, use, borrowed, shift = 0) {
  rows <- match(key(use), key(subjects))
  trial <- subjects$ANLGRP[rows] != "external"
  s <- as.list(plan)
  s$ratio <- grepl("ratio", plan$MEASURE)
  s$binary <- plan$ENDTYPE == "binary"
  s$rows <- rows[trial]
  s$y <- subjects[[plan$OUTCOME]][rows]
  s$y[trial] <- s$y[trial] - shift * (observed[s$rows] & use$FILLEDFL[trial] == "N")
  s$sd <- c(sd(s$y), abs(mean(s$y)), 1)
  s$sd <- s$sd[s$sd > 0][1]
  if (plan$ENDTYPE == "hazard_ratio") {
    s$sets <- risk_sets(use)
    s$y <- with(s$sets, colSums(event - risk * d / N))  # The log-rank scores.
    s$sd <- 1
  }
  X <- matrix(0, length(rows), 0)
  terms <- covariates[covariates$ANLID == plan$ANLID, ]
  for (name in unique(terms$VARIABLE)) {
    x <- subjects[[name]][rows]
    if (is.character(x)) x <- outer(x, intersect(terms$LEVEL[terms$VARIABLE == name], x)[-1], "==")
    X <- cbind(X, x)
  }
  kept <- trial | key(use) %in% borrowed
  if (sum(kept & !trial) < max(5, ncol(X) + 2)) kept <- trial
  s$X <- standardise(X, length(rows) - 1)[kept, , drop = FALSE]
  s$y <- s$y[kept]
  s$stratum <- use$STRATUM[kept]
  s$chance <- use$CHANCE[kept]
  s$unit <- use$UNIT[trial]
  s$design <- use$DSTRATUM[trial]
  if (!all(trial[kept])) s$odds <- exp(qlogis(fitted_on(kept[kept], s$X, 1 * trial[kept], TRUE)))
  if (plan$SCOREFL == "Y") {
    scores <- read("adscore")
    scores <- scores[scores$ANLID == plan$ANLID, ]
    s$score <- scores$SCORE[match(use$USUBJID, scores$USUBJID)]
  }
  if (plan$ESTIMATR == "ancova") s$M <- adjustment(s, s$y)
  if (plan$STATIST == "normal_scores") s$ranked <- normal_scores(s$M(s$y), 1e-9 * s$sd)
  s
}

# ---- The check ----------------------------------------------------------------------------------

table <- NULL
trusted <- c(
  "ADANL, which was derived from ADTRIAL and ADEXT; the settings and subjects in ADPLAN, ADTERM",
  "  and ADUSE; and that the draws in ADRAND follow the trial's design.",
  "Standard errors, intervals, adjusted p-values and sensitivity analyses."
)
trust <- function(plan, what) trusted <<- c(trusted, paste0(plan$ANLID, ": ", what, "."))
compare <- function(plan, what, stored, own, tolerance) {
  shown <- formatC(c(stored, own), digits = 8, format = "g")
  table <<- rbind(table, data.frame(
    Analysis = plan$ANLID, Value = what, Stored = shown[1], R = shown[2],
    Verdict = if (isTRUE(abs(stored - own) <= tolerance)) "agrees" else "DIFFERS"
  ))
}

for (number in seq_len(nrow(plans))) {
  plan <- plans[number, ]
  result <- results[results$ANLID == plan$ANLID, ]
  use <- read(paste0("aduse", number))
  selects <- plan$SELECTFL == "Y"
  known <- plan$ESTIMATR %in% c("difference_in_means", "aipw", "ancova", "log_rank") &&
    plan$LEARNFL == "N"
  if (plan$SCOREFL == "Y") trust(plan, "the score in ADSCORE, and that it knew no trial outcome")
  borrowed <- key(use)
  if (selects && file.exists(file.path(folder, sprintf("adsel%d.xpt", number)))) {
    selection <- read(paste0("adsel", number))
    borrowed <- key(selection)[selection$BORROWFL == "Y"]
    trust(plan, "the selection of external controls in ADSEL")
  }
  s <- set_up(plan, use, borrowed)
  if (known && plan$BORROW != "robust_prior") {
    own <- estimate(s, s$y, 1 * observed[s$rows])
    size <- max(abs(result$ESTIMATE), if (!s$ratio) s$sd)
    compare(plan, "estimate", result$ESTIMATE, if (s$ratio) exp(own) else own, 1e-6 * size)
  } else {
    trust(plan, "the estimate")
  }
  if (result$NDRAWS == 0 || plan$ASSUMEFL == "Y") {
    trust(plan, sprintf("the test that decides, and its p-value of %.4g in ADRES", result$PVALUE))
  }
  if (result$NDRAWS == 0) next

  if (plan$ASSUMEFL == "Y") use <- use[use$SOURCE == subjects$SOURCE[1], ]
  s <- set_up(plan, use, borrowed, shift = if (s$ratio) 0 else plan$NULLEFF)
  if (plan$ASSUMEFL == "Y") plan$ANLID <- paste0(plan$ANLID, ", trial alone")
  draws <- read(paste0("addrw", number))
  scale <- if (plan$STATIST == "estimate" && !s$ratio) s$sd else 1
  side <- switch(plan$ALTERNAT, two_sided = abs, greater = identity, less = function(x) -x)
  if (known && !selects) {
    own <- apply(assignments[, s$rows, drop = FALSE], 1, function(a) statistic(s, s$y, a))
    close <- abs(own - draws$STATGT) <= 1e-6 * pmax(abs(own), scale)
    compare(plan, "statistics", nrow(draws), sum(close), 0)
    ranked <- side(own)
  } else if (plan$COMBINFL == "Y") {
    each <- sapply(draws[grep("^STAT[01][0-9]0$", names(draws))],
                   function(at) p_values(side(at), draws$PROB, 1e-9 * scale))
    ranked <- -rowSums(log(each))
    scale <- 1
  } else {
    ranked <- side(draws$STATGT)
  }
  if (!known || selects) trust(plan, "each draw's statistic in ADDRW")
  p <- p_values(ranked, draws$PROB, 1e-9 * scale)[1]
  compare(plan, "p-value", result$PEXACT, p, 1e-8 * p)
}

if (!is.null(table)) print(table, row.names = FALSE, right = FALSE)
cat("\nStatistics: the number of draws, and how many of their statistics R gets too.",
    "\nTaken on trust:", paste(" ", trusted), "", sep = "\n")
agrees <- !is.null(table) && all(table$Verdict == "agrees")
cat(if (agrees) "AGREES" else if (is.null(table)) "NOTHING could be checked" else "DIFFERS", "\n")
quit(status = if (agrees) 0 else 1)
