# ---- Times to an event --------------------------------------------------------------------------

ended <- function(use) use$EVENTFL == "Y" | use$COMPETFL == "Y"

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
  if (s$ESTIMATR == "weighted_cox") return(weighted_cox(s, a))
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

# By survival's coxph. An arm without events is taken on trust.
weighted_cox <- function(s, a) {
  use <- s$use[c(seq_along(a), match(s$borrowed, key(s$use))), ]
  arm <- c(a, numeric(length(s$borrowed)))
  q <- c(s$odds, rep(1, length(arm)))[seq_along(arm)]
  w <- (1 - arm) * q / (q * (1 - mean(a)) + 1)
  w <- w * sum(1 - a) / sum(w)
  event <- use$EVENTFL == "Y"
  shares <- c(mean(event[arm == 1]), mean(event[seq_along(a)][a == 0]))
  strata <- survival::strata
  times <- survival::Surv(ifelse(use$ENTRY > 0, use$ENTRY, -1), use$TIME, event)
  settings <- survival::coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)
  model <- tryCatch(
    survival::coxph(times ~ arm + strata(use$HSTRATUM), weights = w + arm, ties = s$TIES,
                    control = settings, robust = FALSE),
    warning = function(warning) NULL)
  if (is.null(model) || is.na(coef(model)) || abs(coef(model)) > 20) return(fit_of(NULL, NULL, shares, weights = w))
  terms <- residuals(model, "dfbeta", weighted = TRUE)
  fit_of(coef(model)[[1]], sqrt(sum_of_squares(s, terms)), shares, weights = w)
}

# Times at which to censor a source, so that it is followed no longer than the trial.
ends_as_in <- function(trial, source) {
  times <- sort(unique(trial$TIME))
  followed <- lapply(list(trial, source), function(use) {
    curve <- curve_of(risk_sets(use, use$EVENTFL == "N"), TRUE)
    c(1, curve$S)[findInterval(times, curve$time) + 1]
  })
  kept <- cummin(c(1, ifelse(followed[[2]] > 0, followed[[1]] / followed[[2]], 1)))
  levels <- (seq_len(nrow(source)) * ((sqrt(5) - 1) / 2)) %% 1
  levels <- levels * kept[findInterval(source$ENTRY, times) * (source$ENTRY > 0) + 1]
  times[pmin(findInterval(-levels, -kept[-1]) + 1, length(times))]
}

# Of all sources together, up to the trial's last time, and as a log hazard ratio to first order.
pooled_scores <- function(s) {
  use <- s$use
  trial <- use[seq_along(s$a), ]
  ends <- rep(max(trial$TIME), nrow(use))
  for (source in setdiff(use$SOURCE, trial$SOURCE)[s$SELECTFL == "Y"]) {
    ends[use$SOURCE == source] <- ends_as_in(trial, use[use$SOURCE == source, ])
  }
  beyond <- use$TIME > ends * (1 + 1e-12)
  use$TIME[beyond] <- pmax(ends, use$ENTRY)[beyond]
  sets <- risk_sets(use, use$EVENTFL == "Y" & !beyond, use$HSTRATUM)
  log_rank_scores(sets) * nrow(use) / max(sum(sets$d), 1)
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

check_curves <- function(one, ...) {
  stored <- one$rows_of("ADSURV")
  if (!NROW(stored)) return()
  followed <- one$use[one$trial & !is.na(one$use$TIME), ]
  arm <- one$data$ADANL$ANLGRP[match(key(followed), key(one$data$ADANL))]
  if (!is.null(followed$ROLE)) arm <- followed$ROLE
  s <- list(use = followed, sets = risk_sets(followed, ended(followed)))
  reverse <- risk_sets(followed, !ended(followed))
  competing <- one$plan$ENDTYPE == "cumulative_incidence"
  landmark <- if (competing) cumulative_incidence else survival_probability
  z <- c(-1, 1) * qnorm((1 + one$level) / 2)
  one$in_rows("ADSURV", "ASEQ", seq_len(nrow(stored)))
  for (at in seq_len(nrow(stored))) {
    rows <- arm == stored$ANLGRP[at]
    own <- switch(stored$PARAM[at],
      subjects = list(value = sum(rows)),
      events = list(value = sum(rows & followed$EVENTFL == "Y")),
      competing = list(value = sum(rows & followed$COMPETFL == "Y")),
      censored = list(value = sum(rows & !ended(followed))),
      median_follow_up = median_of(curve_of(reverse, rows), z)["value"],
      median = median_of(curve_of(s$sets, rows), z),
      landmark = landmark(s, rows, stored$TIME[at]),
      restricted_mean = rmst(s, rows, stored$TIME[at])
    )
    if (stored$PARAM[at] == "restricted_mean") own$limits <- own$value + z * own$se
    if (stored$PARAM[at] == "landmark" && own$value > 0) {
      own$limits <- pmin(own$value * exp(z * stored$SE[at] / own$value), 1)
    }
    figures <- list(AVAL = own$value, SE = own$se, CILO = own$limits[1], CIHI = own$limits[2])
    scale <- 1e-6 * max(own$value, 0, na.rm = TRUE)
    for (name in names(figures)) one$in_rows("ADSURV", name, figures[[name]], at, scale = scale)
  }
}

# A draw's estimate is to first order, since no test uses it.
hazard_draw <- function(s, y, a) {
  if (s$ESTIMATR == "weighted_cox") return(aipw(modifyList(s, list(ratio = FALSE, VRFIXED = 1)), y, a))
  if (!any(s$sets$event)) return(list(effect = 0, test = c(0, 0)))
  test <- get(s$ESTIMATR)(s, y, a)$test
  t <- if (s$ESTIMATR == "ancova") test[1] else mean(y[a == 1]) - mean(y[a == 0])
  list(effect = t * length(a) / sum(s$sets$d), test = test, plain = test[1])
}

KNOWN <- c(KNOWN, "log_rank", "kaplan_meier", "weighted_cox")
OWN_FACTOR <- c(OWN_FACTOR, "log_rank")

cox_model <- function(s, X, offset) {
  event <- s$use$EVENTFL == "Y"
  if (!any(event)) return(list(b = 0, variance = Inf, scores = 0 * event, weights = 0 * event))
  strata <- survival::strata
  times <- if (all(s$use$ENTRY == 0)) survival::Surv(s$use$TIME, event) else {
    survival::Surv(ifelse(s$use$ENTRY > 0, s$use$ENTRY, -1), s$use$TIME, event)
  }
  terms <- reformulate(c(if (ncol(X)) "X", "offset(offset)", "strata(s$use$HSTRATUM)"), "times")
  settings <- survival::coxph.control(eps = 1e-13, toler.chol = 1e-15, iter.max = 100, timefix = FALSE)
  fit <- suppressWarnings(survival::coxph(terms, ties = s$TIES, control = settings))
  list(b = replace(coef(fit), is.na(coef(fit)), 0), variance = tail(c(fit$var), 1),
       scores = unname(residuals(fit)), weights = event - unname(residuals(fit)))
}

add_regression("cox", cox_model, set_up = function(s) modifyList(s, list(sd = 1)), function(s, fit) {
  event <- s$use$EVENTFL == "Y"
  if (fit$se > 0) fit$means <- c(mean(event[s$a == 1]), mean(event[s$control]))
  fit
})

ENDPOINTS$hazard_ratio <- list(
  estimate = hazard_ratio, draw = hazard_draw, check = check_curves,
  set_up = function(s) {
    sets <- risk_sets(s$use, s$use$EVENTFL == "Y", s$use$HSTRATUM)
    y <- if (s$ESTIMATR == "weighted_cox") pooled_scores(s) else log_rank_scores(sets)
    modifyList(s, list(sets = sets, y = y, sd = 1, test_only = TRUE))
  },
  z = function(s, z) {
    if (s$ESTIMATR != "log_rank" || !is.null(s$unit)) return(z)
    test <- log_rank(s, s$y, s$a)$test
    if (test[2] > 1e-7) test[1] / test[2] else 0
  }
)

ENDPOINTS$rmst <- ENDPOINTS$survival_probability <- ENDPOINTS$cumulative_incidence <- list(
  check = check_curves,
  set_up = function(s) {
    if (s$ESTIMATR != "kaplan_meier") return(s)
    sd <- if (s$ENDTYPE == "rmst") s$HORIZON else 1
    modifyList(s, list(sets = risk_sets(s$use, ended(s$use)), sd = sd))
  },
  lost = function(s, use) (!ended(use) & use$TIME < s$HORIZON) %in% TRUE
)
