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

# Farrington and Manning's. `measurable` is FALSE where the standard error says nothing.
score_test <- function(measure, means, sizes, se, measurable, null, level, df) {
  ratio <- grepl("ratio", measure)
  slope <- switch(measure, risk_ratio = function(q) 1 / q,
                  odds_ratio = function(q) 1 / (q * (1 - q)), function(q) 1)
  treated <- switch(measure, risk_ratio = function(q, by) q * exp(by),
                    odds_ratio = function(q, by) plogis(qlogis(q) + by), `+`)
  within <- function(q, margin = 0) pmin(pmax(q, margin), 1 - margin)
  variance <- function(q) sum(slope(q)^2 * q * (1 - q) / sizes)
  risks <- within(means)
  if (ratio) means <- risks
  inside <- means > 1e-9 & means < 1 - 1e-9
  factor <- 1
  if (measurable && (if (ratio) all(inside) else any(inside))) {
    factor <- max(se^2 / variance(risks), min(pmin(risks, 1 - risks) * sizes) < 10)
  }
  z <- function(effect) {
    pair <- function(q) within(c(treated(q, effect), q), 1e-12)
    score <- function(q) sum(sizes * (risks - q) / (q * (1 - q) * slope(q)))
    ends <- within(treated(0:1, -effect))
    q <- pair(falling_root(function(q) score(pair(q)), ends[1], ends[2]))
    -diff(slope(q) * (means - q)) / sqrt(factor * variance(q))
  }
  widest <- if (ratio) 15 else 1 - 1e-9
  limit <- function(critical) falling_root(function(effect) z(effect) - critical, -widest, widest)
  limits <- vapply(c(1, -1) * qt((1 + level) / 2, df), limit, 0)
  if (ratio) limits <- ifelse(limits == c(-widest, widest), c(-Inf, NA), limits)  # Unbounded.
  list(p = all_sides(pt(-z(null), df), pt(z(null), df)), limits = limits)
}

# The robust mixture prior, from the prior and the arms' means in a row of ADRES. The treated
# mean's variance is what the control mean leaves of the effect's.
posterior_test <- function(result, null, level) {
  prior <- c(result$PRIORSD, result$VAGUESD)^2
  total <- prior + result$CTLSE^2
  evidence <- log(c(result$PRIORWT, 1 - result$PRIORWT)) +
    dnorm(result$CTLMEAN, result$PRIORM, sqrt(total), log = TRUE)
  weight <- proportions(exp(evidence - max(evidence)))
  centre <- result$MEANTRT - result$PRIORM - prior / total * (result$CTLMEAN - result$PRIORM)
  variance <- prior / total * result$CTLSE^2
  effect <- sum(weight * centre)
  spread <- sqrt(result$SE^2 - sum(weight * (variance + (centre - effect)^2)) + variance)
  beyond <- function(x, side = 1) min(sum(weight * pnorm(side * (centre - x) / spread)), 1)
  ends <- range(centre - 40 * spread, centre + 40 * spread)
  limit <- function(above) falling_root(function(x) beyond(x) - above, ends[1], ends[2])
  list(p = all_sides(beyond(null, -1), beyond(null)), effect = effect, weight = weight[1],
       limits = vapply((1 + c(level, -level)) / 2, limit, 0))
}

# NA outside the family.
adjusted_p_values <- function(plans, p) {
  family <- order(plans$FAMILY, na.last = NA)
  holm <- any(plans$MULTIPLE == "holm")
  replace(NA * p, family, if (holm) p.adjust(p[family], "holm") else cummax(p[family]))
}
