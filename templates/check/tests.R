# ---- Tests and intervals ------------------------------------------------------------------------

SIDES <- list(two_sided = abs, greater = identity, less = function(x) -x)

# Each row's p-value, were it the observed one: the probability of a value at least as large.
p_values <- function(values, probability, tie) {
  below <- findInterval(values - tie, sort(values), left.open = TRUE)
  pmin(rev(cumsum(rev(probability[order(values)])))[below + 1], 1)
}

# From the p-values of the alternatives `greater` and `less`.
all_sides <- function(greater, less) {
  c(two_sided = min(2 * min(greater, less), 1), greater = greater, less = less)
}

# Where a function that goes from positive to negative is zero, or the nearer end.
falling_root <- function(f, low, high) {
  if (f(low) <= 0) return(low)
  if (f(high) >= 0) high else uniroot(f, c(low, high), tol = 1e-15 * (high - low))$root
}

# With clusters or pairs: a factor for the estimator's variance, and its degrees of freedom.
# An estimator with a factor of its own has a normal reference.
by_units <- function(s) {
  if (is.null(s$unit) || s$ESTIMATR %in% OWN_FACTOR) return(list(factor = 1, df = NA))
  U <- length(unique(s$unit))
  if (s$PAIREDFL == "Y") return(list(factor = 1, df = U - 1))
  X <- s$X[seq_along(s$a), , drop = FALSE]
  of_clusters <- function(x) {
    2 * sum((x - ave(x, s$unit))^2) < (length(x) - U) * mean((x - mean(x))^2) - 1e-9
  }
  lost <- switch(s$ESTIMATR, aipw = 1, mmrm = 0.5, 0) * sum(apply(X, 2, of_clusters))
  arms <- sapply(split(s$unit, s$a), function(units) {
    share <- c(proportions(table(units)))
    m <- sapply(1:5, function(power) sum(share^power))
    trace <- m[2] - 2 * m[3] + m[2]^2
    of_square <- m[4] + 4 * (m[2] * m[4] - m[5] - m[2]^2 * m[3]) + m[2]^4 + 2 * m[3]^2
    left <- max(length(share) - 1 - lost, 1) / (length(share) - 1)
    c(variance = m[2], seen = trace * left, df = max(trace^2 / of_square * left, 1))
  })
  variance <- sum(arms["variance", ])
  list(factor = variance / sum(arms["seen", ]) * (U - 1) / U,
       df = variance^2 / sum(arms["variance", ]^2 / arms["df", ]))
}

# Each test gives `p` for the three alternatives, and the `limits` of a two-sided interval.
# Student's t with df = Inf is the normal distribution.
wald_test <- function(effect, se, z, level, df) {
  margin <- qt((1 + level) / 2, df) * se
  list(p = all_sides(pt(-z, df), pt(z, df)), limits = effect + c(-margin, margin))
}

clipped <- function(q, margin = 0) pmin(pmax(q, margin), 1 - margin)

link_slope <- function(measure, q) switch(measure, risk_ratio = 1 / q, odds_ratio = 1 / (q * (1 - q)), 1)

# The likeliest treated and control risk that have this `effect`.
likeliest_risks <- function(measure, risks, sizes, effect) {
  treated <- switch(measure, risk_ratio = function(q, by) q * exp(by),
                    odds_ratio = function(q, by) plogis(qlogis(q) + by), `+`)
  pair <- function(q) clipped(c(treated(q, effect), q), 1e-12)
  score <- function(q) sum(sizes * (risks - q) / (q * (1 - q) * link_slope(measure, q)))
  ends <- clipped(treated(0:1, -effect))
  pair(falling_root(function(q) score(pair(q)), ends[1], ends[2]))
}

# The test by the statistic `z` of an effect, and the effects that it does not reject.
inverted_test <- function(z, ratio, null, level, df) {
  widest <- if (ratio) 15 else 1 - 1e-9
  limit <- function(critical) falling_root(function(effect) z(effect) - critical, -widest, widest)
  limits <- vapply(c(1, -1) * qt((1 + level) / 2, df), limit, 0)
  if (ratio) limits <- ifelse(limits == c(-widest, widest), c(-Inf, NA), limits)  # Unbounded.
  list(p = all_sides(pt(-z(null), df), pt(z(null), df)), limits = limits)
}

# Farrington and Manning's. `measurable` is FALSE where the standard error says nothing.
score_test <- function(measure, means, sizes, se, measurable, null, level, df) {
  ratio <- grepl("ratio", measure)
  variance <- function(q) sum(link_slope(measure, q)^2 * q * (1 - q) / sizes)
  risks <- clipped(means)
  if (ratio) means <- risks
  inside <- means > 1e-9 & means < 1 - 1e-9
  factor <- 1
  if (measurable && (if (ratio) all(inside) else any(inside))) {
    factor <- max(se^2 / variance(risks), min(pmin(risks, 1 - risks) * sizes) < 10)
  }
  z <- function(effect) {
    q <- likeliest_risks(measure, risks, sizes, effect)
    -diff(link_slope(measure, q) * (means - q)) / sqrt(factor * variance(q))
  }
  inverted_test(z, ratio, null, level, df)
}

# The robust mixture prior, from the prior and the arms' means in a row of ADRES. The treated
# mean's variance is what the control mean leaves of the effect's.
posterior_test <- function(result, null, level) {
  prior <- c(result$PRIORSD, result$VAGUESD)^2
  total <- prior + result$CTLSE^2
  evidence <- log(c(result$PRIORWT, 1 - result$PRIORWT)) +
    dnorm(result$CTLMEAN, result$PRIORM, sqrt(total), log = TRUE)
  weight <- proportions(exp(evidence - max(evidence)))
  centre <- c(na.omit(result$TRTMEAN), result$MEANTRT)[1] - result$PRIORM - prior / total * (result$CTLMEAN - result$PRIORM)
  variance <- prior / total * result$CTLSE^2
  effect <- sum(weight * centre)
  spread <- sqrt(result$SE^2 - sum(weight * (variance + (centre - effect)^2)) + variance)
  beyond <- function(x, side = 1) min(sum(weight * pnorm(side * (centre - x) / spread)), 1)
  ends <- range(centre - 40 * spread, centre + 40 * spread)
  limit <- function(above) falling_root(function(x) beyond(x) - above, ends[1], ends[2])
  list(p = all_sides(beyond(null, -1), beyond(null)), effect = effect, weight = weight[1],
       limits = vapply((1 + c(level, -level)) / 2, limit, 0))
}

# The prior from published `studies`, by sums over a grid of centres and one of heterogeneities.
predictive_test <- function(s, result, studies, null, level) {
  binomial <- !is.null(studies$EVENTS)
  y <- if (binomial) qlogis((studies$EVENTS + 0.5) / (studies$N + 1)) else studies$MEAN
  se <- if (binomial) 1 / sqrt((studies$N + 1) * dlogis(y)) else studies$SD / sqrt(studies$N)
  tau <- chance <- s$HETERO
  if (s$HALFNFL == "Y") {
    unit <- min(se, tau)
    steps <- (1:50 - 0.5) / 50 * asinh((6 * tau + diff(range(y))) / unit)
    tau <- unit * sinh(steps)
    chance <- cosh(steps) * dnorm(tau, 0, s$HETERO)
  }
  log_chance <- if (length(tau) > 1) log(chance) else 0
  test <- if (binomial) of_risks(s, studies, tau, log_chance) else {
    of_means(s, result, y, se, tau, log_chance)
  }
  limit <- function(above) falling_root(function(x) test$beyond(x) - above, test$ends[1], test$ends[2])
  c(test, list(p = all_sides(1 - test$beyond(null), test$beyond(null)), tolerance = 1e-3,
               limits = vapply((1 + c(level, -level)) / 2, limit, 0)))
}

from_logs <- function(logs) proportions(exp(logs - max(logs)))

moments <- function(chance, x, variance = 0) {
  c(PRIORM = sum(chance * x), PRIORSD = sqrt(sum(chance * (variance + (x - sum(chance * x))^2))))
}

of_means <- function(s, result, y, se, tau, log_chance) {
  u <- 1 / outer(se^2, tau^2, "+")
  centre <- colSums(u * y) / colSums(u)
  fit <- colSums(log(u) - u * outer(y, centre, "-")^2) - log(colSums(u))
  chance <- from_logs(log_chance + fit / 2)
  prior <- moments(chance, centre, 1 / colSums(u) + tau^2)
  variance <- c(1 / colSums(u) + tau^2, result$VAGUESD^2)
  centre <- c(centre, prior[[1]])
  total <- variance + result$CTLSE^2
  weight <- from_logs(log(c(s$PRIORWT * chance, 1 - s$PRIORWT)) +
                        dnorm(result$CTLMEAN, centre, sqrt(total), log = TRUE))
  effect <- result$MEANTRT - centre - variance / total * (result$CTLMEAN - centre)
  variance <- variance / total * result$CTLSE^2
  spread <- sqrt(result$SE^2 - moments(weight, effect, variance)[[2]]^2 + variance)
  list(prior = prior, weight = 1 - tail(weight, 1), effect = sum(weight * effect),
       beyond = function(x) sum(weight * pnorm((effect - x) / spread)),
       ends = range(effect - 40 * spread, effect + 40 * spread))
}

of_risks <- function(s, studies, tau, log_chance) {
  step <- min(0.02, 0.5 / sqrt(max(sum(studies$N), length(s$a))))
  risk <- plogis(seq(-30, 30, step))
  smoothed <- function(values, sd) {  # The ends go on as they are.
    half <- ceiling(7 * sd / step)
    kernel <- proportions(dnorm(-half:half * step, 0, max(sd, step / 100)))
    padded <- c(rep(values[1], half), values, rep(tail(values, 1), half))
    size <- nextn(length(padded))
    transform <- function(x) fft(c(x, numeric(size - length(x))))
    whole <- Re(fft(transform(padded) * transform(kernel), inverse = TRUE)) / size
    if (half) pmax(whole[2 * half + seq_along(values)], 0) else values
  }
  joint <- from_logs(sapply(seq_along(tau), function(j) {
    each <- Map(function(r, n) log(smoothed(dbinom(r, n, risk), tau[j])), studies$EVENTS, studies$N)
    Reduce(`+`, each, log_chance[j] + dnorm(seq(-30, 30, step), 0, 2, log = TRUE))
  }))
  map <- proportions(rowSums(sapply(seq_along(tau), function(j) smoothed(joint[, j], tau[j]))))
  events <- c(sum(s$y[s$a == 1]), sum(s$y[s$a == 0]))
  both <- cbind(s$PRIORWT * map, (1 - s$PRIORWT) * proportions(risk * (1 - risk)))
  both <- proportions(both * dbinom(events[2], sum(1 - s$a), risk))
  shapes <- c(events[1], sum(s$a) - events[1]) + 1
  list(prior = moments(map, risk), weight = sum(both[, 1]), ends = c(-1, 1),
       effect = shapes[1] / sum(shapes) - sum(both * risk),
       beyond = function(x) sum(both * pbeta(risk + x, shapes[1], shapes[2], lower.tail = FALSE)))
}
