# ---- The comparisons ----------------------------------------------------------------------------
# `one` is an analysis: its `plan`, its `result` as stored, its subjects `use`, and the functions
# that compare its rows. Each figure is computed from the data or from figures before it, never from
# itself, so that every chain of comparisons ends in values that are listed as trusted.

SUFFIXES <- c(two_sided = "TS", greater = "GT", less = "LT")
STATISTICS <- c(two_sided = "STATTWO", greater = "STATGT", less = "STATLT")
GRID <- 0:10 / 10
GRID_STATISTICS <- sprintf("STAT%03.0f", 100 * GRID)

flag <- function(true) ifelse(true, "Y", "N")
# A test by quadrature has a tolerance of its own.
tolerance_of <- function(test) c(test$tolerance, 1e-6)[1]
least_p <- function(test) if (is.null(test$tolerance)) 1e-290 else 1e-3
statistic_scale <- function(s) if (s$STATIST == "estimate" && !s$ratio) c(s$of_scores$sd, s$sd)[1] else 1

analysis_of <- function(account, number) {
  data <- account$data
  plan <- as.list(data$ADPLAN[number, ])
  one <- list(data = data, plan = plan, result = as.list(data$ADRES[number, ]))
  one$rows_of <- function(set) data[[set]][data[[set]]$ANLID == plan$ANLID, ]
  one$in_rows <- function(set, variable, own, at = TRUE, ...) {
    compare(account, set, variable, own, which(data[[set]]$ANLID == plan$ANLID)[at], ...)
  }
  one$in_result <- function(...) compare(account, "ADRES", ..., rows = number)
  one$in_draws <- function(...) compare(account, paste0("ADDRW", number), ...)
  one$in_selection <- function(...) compare(account, paste0("ADSEL", number), ...)
  one$in_set <- function(prefix, ...) compare(account, paste0(prefix, number), ...)
  one$use <- data[[paste0("ADUSE", number)]]
  one$draws <- data[[paste0("ADDRW", number)]]
  one$drawn <- seq_len(nrow(data$ADRAND))
  if (!is.null(plan$TRTARMS)) one$drawn <- which(data$ADRAND$TRTARMS == plan$TRTARMS)
  one$selection <- data[[paste0("ADSEL", number)]]
  one$trial <- key(one$use) %in% key(data$ADANL)[data$ADANL$ANLGRP != "external"]
  one$known <- plan$ESTIMATR %in% KNOWN && plan$LEARNFL == "N"
  one$by_discrepancy <- !plan$ALONE %in% c("", "aipw")
  one$ratio <- is_ratio(plan$MEASURE)
  one$reported <- if (one$ratio) exp else identity
  one$linked <- if (one$ratio) log else identity
  one$null <- if (plan$NULLEFF == 0) 0 else one$linked(plan$NULLEFF)  # 0 is no effect, always.
  one$adaptive <- plan$BORROW == "conformal" && is.na(plan$THRESH)
  one$level <- 1 - plan$ALPHA * (if (plan$ALTERNAT == "two_sided") 1 else 2)
  withheld <- "conclusion_withheld" %in% strsplit(one$result$WARNINGS, " ")[[1]]
  one$test <- if (withheld) "withheld" else plan$TEST
  one
}

# R knows the selection of draw 0 alone, and only if the test does not shift the outcomes.
# Where it cannot redo the estimator either, the stored result must at least be that draw's.
check_observed <- function(one, s, variable, reported = one$result$ESTIMATE) {
  if (one$null != 0 || one$test != "randomization") return()
  own <- if (s$STATIST == "estimate") one$linked(reported)
  if (one$known) own <- one_draw(s, s$a, 0)[2]
  one$in_draws(variable, own, 1, scale = statistic_scale(s))
}

# Who is borrowed. Returns the analysis as `set_up` gives it.
check_selection <- function(one) {
  plan <- one$plan
  log <- one$selection[match(key(one$use), key(one$selection)), ]
  at <- function(borrowed) set_up(one$data, plan, one$use, !one$trial & borrowed)
  above <- function(threshold) if (all(one$trial)) FALSE else log$CONFP > round(threshold, 9)
  threshold <- plan$THRESH
  if (one$adaptive) {
    tuning <- one$rows_of("ADTUNE")
    grid <- lapply(GRID, function(threshold) at(above(threshold)))
    scale <- if (one$ratio) 1 else grid[[1]]$sd
    mse <- tuning$SQBIAS + tuning$VARIANCE
    effects <- if (one$known) one$reported(sapply(grid, function(s) one_draw(s, s$a, 0)[1]))
    one$in_rows("ADTUNE", "ASEQ", seq_along(GRID))
    one$in_rows("ADTUNE", "THRESH", GRID)
    one$in_rows("ADTUNE", "NBORROW", sapply(grid, function(s) length(s$borrowed)))
    one$in_rows("ADTUNE", "ESTIMATE", effects, scale = scale * !one$ratio)
    one$in_rows("ADTUNE", "MSE", mse)
    Map(check_observed, list(one), grid, GRID_STATISTICS, tuning$ESTIMATE)
    threshold <- max(GRID[mse <= min(mse) + 1e-9 * scale^2])
  }
  one$in_result("THRESH", threshold)
  logged <- plan$BORROW %in% c("adaptive_lasso", "robust_prior") || one$by_discrepancy
  logged <- logged && !all(one$trial)
  s <- at(if (logged) log$BORROWFL == "Y" else if (is.na(threshold)) TRUE else above(threshold))
  if (!logged && !is.null(one$selection)) {
    one$in_selection("BORROWFL", flag(key(one$selection) %in% s$borrowed))
  }
  if ((plan$SELECTFL == "Y" || !one$known) && !one$adaptive && plan$ASSUMEFL == "N") {
    check_observed(one, s, "STATGT")
  }
  one$in_result("NBORROW", length(s$borrowed))
  one$in_result("NTREAT", sum(s$a))
  one$in_result("NCONTROL", sum(s$control))
  if (!plan$BORROW %in% c("none", "prognostic")) one$in_result("NEXTERN", sum(!one$trial))
  s
}

check_estimate <- function(one, s) {
  result <- one$result
  scale <- if (one$ratio) 0 else s$sd
  if (s$BORROW == "robust_prior" || one$by_discrepancy) {
    return(one$in_result("MEANCTL", if (!one$ratio) result$MEANTRT - result$ESTIMATE, scale = scale))
  }
  standardised <- one$test == "bounded" && ncol(s$X) && length(s$borrowed)
  if (!one$known || standardised) {
    sizes <- c(sum(s$a), sum(1 - s$a) + length(s$borrowed))
    means <- c(result$MEANTRT, result$MEANCTL)
    effect <- contrast(s, if (of_logarithms(s)) log(means) else means, sizes)$effect
    return(one$in_result("ESTIMATE", one$reported(effect), scale = scale))
  }
  fit <- estimate(s)
  if (!is.null(fit$effect)) one$in_result("ESTIMATE", one$reported(fit$effect), scale = scale)
  if (of_logarithms(s)) fit$means <- exp(fit$means)
  one$in_result("MEANTRT", fit$means[1], scale = s$sd)
  one$in_result("MEANCTL", fit$means[2], scale = s$sd)
  if (!is.na(result$SE)) {  # It may be withheld.
    units <- if (is.null(fit$df)) by_units(s) else list(factor = 1, df = fit$df)
    if (!is.null(fit$se)) one$in_result("SE", fit$se * sqrt(units$factor))
    referred <- !one$test %in% c("withheld", "bounded")
    if (referred && !is.na(units$df)) one$in_result("DF", units$df)
    if (!is.null(fit$errors) && !is.null(result$SETRT)) Map(one$in_result, c("SETRT", "SECTL"), fit$errors)
  }
  one$in_rows("ADDETAIL", "AVAL", unname(fit$details), scale = 1e-3)
  w <- fit$weights
  gained <- if (length(s$borrowed)) max(sum(w)^2 / sum(w^2) - sum(1 - s$a), 0) else 0
  one$in_result("EFFBORR", gained, scale = 1)
  if (!is.null(one$selection)) {
    at <- length(s$a) + match(key(one$selection), s$borrowed)
    one$in_selection("WEIGHT", ifelse(is.na(at), 0, w[at]), scale = 1e-6)
    one$in_selection("SAMPODDS", ifelse(is.na(at), NA, s$odds[at]), scale = 1e-6)
  }
  if (!is.null(s$adjusted)) {
    penalty <- s$adjusted$penalty
    one$in_result("PENALTY", if (is.finite(penalty)) format(penalty, nsmall = 1) else "infinite")
  }
}

# The probability of each row of ADRAND, if R knows it.
draw_probabilities <- function(plan, assignments) {
  if (plan$DRAWPROB == "equal") return(rep(1 / length(assignments), length(assignments)))
  if (is.na(plan$COINPROB)) return(NULL)
  treated <- nchar(gsub("C", "", assignments, fixed = TRUE))
  plan$COINPROB^treated * (1 - plan$COINPROB)^(nchar(assignments) - treated)
}

# The randomization test; under a bound or a prior, that of the trial alone. Returns its p-values.
check_draws <- function(one) {
  plan <- one$plan
  draws <- one$draws
  assignments <- one$data$ADRAND$ASSIGN[one$drawn]
  one$in_draws("DRAW", seq_along(assignments) - 1, tolerance = 0)
  one$in_result("ENUMFL", plan$ENUMFL)
  one$in_result("NDRAWS", length(assignments) - (plan$ENUMFL == "N"), tolerance = 0)
  probability <- draw_probabilities(plan, assignments)
  one$in_draws("PROB", probability, tolerance = 1e-8)
  if (is.null(probability)) probability <- draws$PROB
  if (abs(sum(probability) - 1) > 1e-8) stop("the draws' probabilities do not sum to 1")

  if (plan$ASSUMEFL == "Y") plan$ESTIMATR <- plan$ALONE
  shift <- one$null
  curves <- plan$ESTIMATR == "kaplan_meier"  # Times cannot be shifted, but draw 0's estimate can.
  use <- one$use[one$trial | plan$ASSUMEFL == "N", ]
  s <- set_up(one$data, plan, use, shift = shift * !curves)
  scale <- statistic_scale(s)
  adaptive <- one$adaptive
  statistic <- draws$STATGT
  if (!adaptive) one$in_draws("THRESH", plan$THRESH)
  if (plan$SELECTFL == "N") one$in_draws("NBORROW", length(s$borrowed) * both_arms(s, assignments))
  recomputed <- one$known && plan$SELECTFL == "N"
  if (recomputed && !is.null(ENDPOINTS[[plan$ENDTYPE]]$some_draws)) {
    ENDPOINTS[[plan$ENDTYPE]]$some_draws(one, s, assignments)
  } else if (recomputed) {
    own <- all_draws(s, assignments, shift * curves)
    one$in_draws("ESTIMATE", one$reported(own[1, ]), scale = c(s$of_scores$sd, s$sd)[1] * !s$ratio)
    if (!anyNA(own[2, ])) one$in_draws("STATGT", statistic <- own[2, ], scale = scale)
  } else if (adaptive) {
    grid <- as.matrix(draws[GRID_STATISTICS])
    column <- match(round(10 * draws$THRESH), 0:10)
    statistic <- grid[cbind(seq_along(column), column)]
    held <- SIDES[[plan$ALTERNAT]](grid[, column[1]])
    one$in_result("PTUNED", p_values(held, probability, 1e-9 * scale)[1], tolerance = 1e-8)
  }
  if (!recomputed && plan$STATIST == "estimate") {
    one$in_draws("ESTIMATE", one$reported(statistic), scale = s$sd * !s$ratio)
  }
  p <- c()
  for (side in names(SIDES)) {
    ranked <- SIDES[[side]](statistic)
    unit <- scale
    if (plan$COMBINFL == "Y") {
      ranked <- -rowSums(log(apply(SIDES[[side]](grid), 2, p_values, probability, 1e-9 * scale)))
      unit <- 1
    }
    if (adaptive || side != "greater") one$in_draws(STATISTICS[[side]], ranked, scale = unit)
    p[side] <- p_values(ranked, probability, 1e-9 * unit)[1]
  }
  p
}

arms_in <- function(s, assignment) c(given_in(s, assignment))

both_arms <- function(s, assignments) {
  if (!length(s$borrowed)) return(TRUE)
  vapply(assignments, function(one) var(arms_in(s, one)) > 0, NA, USE.NAMES = FALSE)
}

# A test without draws stores the observed assignment alone.
check_no_draws <- function(one, s) {
  one$in_draws("DRAW", 0)
  one$in_draws("PROB", 1)
  one$in_result("NDRAWS", 0)
  one$in_result("ENUMFL", "N")
  if (s$BESIDEFL == "Y") return()
  for (name in c("ESTIMATE", "THRESH", "NBORROW")) one$in_draws(name, one$result[[name]])
}

# The test behind PASYMP, CILO and CIHI: the one that decides, unless that takes draws.
closed_test <- function(one, s) {
  result <- one$result
  null <- one$null
  df <- c(na.omit(result[["DF"]]), Inf)[1]
  if (one$test == "withheld") return(list(p = all_sides(1, 1), limits = c(NA, NA)))
  if (one$test == "bounded") {
    return(list(p = setNames(result$BNDP, s$ALTERNAT), limits = one$linked(c(result$BNDLO, result$BNDHI))))
  }
  if (one$test == "posterior") {
    test <- if (is.null(one$data$ADSUMM)) posterior_test(result, null, one$level) else {
      predictive_test(s, result, one$data$ADSUMM, null, one$level)
    }
    figures <- one$reported(c(ESTIMATE = test$effect, POSTMEAN = test$effect, POSTLO = test$limits[1],
                              POSTHI = test$limits[2]))
    figures <- c(figures, test$prior)
    near <- function(...) one$in_result(..., tolerance = tolerance_of(test))
    for (name in names(figures)) near(name, figures[[name]], scale = s$sd * !s$ratio)
    near("POSTPROB", test$p[["less"]], scale = least_p(test))
    near("POSTWT", test$weight, scale = least_p(test))
    one$in_result("PRIORWT", s$PRIORWT)
    one$in_result("EFFBORR", result$PRIORN)
    return(test)
  }
  if (one$test == "score") {
    if (!is.null(own <- step_of(s, "score_test", NULL))) return(own(s, null, one$level))
    use <- one$use[one$trial, ]
    lost <- step_of(s, "lost", function(s, use) FALSE)(s, use)
    sizes <- c(sum(s$a & !lost), sum(!s$a & !lost) + result$EFFBORR)
    measurable <- !is.na(result$SE) && !grepl("bounded_risk", one$draws$FALLBACK[1])
    means <- c(result$MEANTRT, result$MEANCTL)
    return(score_test(s$MEASURE, means, sizes, result$SE, measurable, null, one$level, df))
  }
  effect <- one$linked(result$ESTIMATE)
  z <- (effect - null) / result$SE
  if (one$test == "randomization" && !is.na(z)) z <- step_of(s, "z", function(s, z) z)(s, z)
  test <- wald_test(effect, result$SE, z, one$level, df)
  step_of(s, "asymptotic", function(one, s, test) test)(one, s, test)
}

# The levels under `by`. R redoes those of an estimator that it knows, but for a model of visits and
# for pooled external controls.
check_levels <- function(one, s) {
  stored <- one$rows_of("ADSUBGR")
  variables <- strsplit(one$plan$BYVARS, " ")[[1]][match(stored$VARIABLE, unique(stored$VARIABLE))]
  values <- function(at) one$data$ADANL[[variables[at]]][match(key(one$use), key(one$data$ADANL))]
  redone <- one$known && all(one$trial) && is.null(ENDPOINTS[[s$ENDTYPE]]$some_draws)
  one$in_rows("ADSUBGR", "ASEQ", seq_along(variables))
  for (at in seq_along(variables)) {
    in_row <- function(variable, own, ...) one$in_rows("ADSUBGR", variable, own, at, ...)
    members <- values(at) == stored$LEVEL[at] & one$trial
    in_row("NTREAT", sum(s$a[members[one$trial]]))
    in_row("NCONTROL", sum(s$control[members[one$trial]]))
    alike <- stored[variables == variables[at] & !is.na(stored$SE), ]
    if (nrow(alike) > 1 && is.null(s$unit)) {
      effects <- one$linked(alike$ESTIMATE)
      squares <- sum(((effects - weighted.mean(effects, alike$SE^-2)) / alike$SE)^2)
      own <- step_of(s, "interaction", function(s, values) NULL)(s, values(at))
      in_row("PINTER", c(own, pchisq(squares, nrow(alike) - 1, lower.tail = FALSE))[1], scale = 1e-290)
    }
    if (!redone || is.na(stored$PVALUE[at])) next
    level <- set_up(one$data, one$plan, one$use[members, ])
    fit <- estimate(level)
    in_row("ESTIMATE", one$reported(fit$effect), scale = s$sd * !s$ratio)
    if (!is.na(stored$SE[at]) && !is.null(fit$se) && is.null(s$unit)) in_row("SE", fit$se)
    if (one$test != "randomization" || one$null != 0) next
    drawn <- all_draws(level, one$data$ADRAND$ASSIGN[one$drawn])[2, ]
    p <- p_values(SIDES[[s$ALTERNAT]](drawn), one$draws$PROB, 1e-9 * statistic_scale(level))[1]
    if (!anyNA(drawn)) in_row("PVALUE", p, tolerance = 1e-8)
  }
}

# Returns R's own p-value of the test that decides.
check_analysis <- function(one) {
  plan <- one$plan
  withheld <- one$test == "withheld"
  one$in_result("MEASURE", plan$MEASURE)
  one$in_result("TEST", one$test)
  one$in_result("CILEVEL", one$level, tolerance = 1e-12)
  # R does not know which warnings weaken a guarantee.
  one$in_result("GUARANT", if (withheld) "none" else if (one$result$WARNINGS == "") plan$GUARANT)
  derived <- isTRUE(nzchar(plan$FROMVARS))
  if (derived) one <- check_derived(one)
  s <- check_selection(one)
  if (!derived) check_estimate(one, s)
  own <- s
  if (one$by_discrepancy) {
    own <- set_up(one$data, modifyList(plan, list(ESTIMATR = plan$ALONE)), one$use[one$trial, ])
  }
  step_of(plan, "check", function(one, s) NULL)(one, own)

  if (isTRUE(nzchar(plan$BYVARS))) check_levels(one, s)
  closed <- closed_test(one, s)
  limits <- one$reported(closed$limits)
  near <- function(...) one$in_result(..., tolerance = tolerance_of(closed))
  near("CILO", limits[1], scale = s$sd * !s$ratio)
  near("CIHI", limits[2], scale = s$sd * !s$ratio)
  near("PASYMP", if (withheld) NA else closed$p[[plan$ALTERNAT]], scale = least_p(closed))
  drawn <- one$test == "randomization" || nrow(one$draws) > 1
  sides <- if (drawn) check_draws(one) else if (plan$BESIDEFL == "N") closed$p
  if (!drawn) check_no_draws(one, s)
  in_p <- function(variable, p, counted) {
    if (counted) one$in_result(variable, p, scale = 1e-290, tolerance = 1e-8) else {
      near(variable, p, scale = least_p(closed))
    }
  }
  for (side in names(sides)) in_p(paste0("PEXACT", SUFFIXES[[side]]), sides[[side]], drawn)
  in_p("PEXACT", sides[[plan$ALTERNAT]], drawn)
  p <- (if (one$test == "randomization") sides else closed$p)[[plan$ALTERNAT]]
  in_p("PVALUE", p, one$test == "randomization")
  if (is.null(closed$tolerance)) p else one$result$PVALUE  # R's grid is the coarser.
}

check <- function(data) {
  account <- new_account(data)
  plans <- data$ADPLAN
  each <- outer(c("ADUSE", "ADDRW"), seq_len(NROW(plans)), paste0)
  for (set in setdiff(c("ADPLAN", "ADANL", "ADRAND", "ADRES", each), names(data))) {
    stop(set, " is missing")
  }
  for (number in if (is.null(plans$TRTARMS)) 1 else which(!duplicated(plans$TRTARMS))) {
    one <- analysis_of(account, number)
    compare(account, "ADRAND", "ASSIGN", observed_letters(one), one$drawn[1])
    compare(account, "ADRAND", "DRAW", seq_len(one$plan$NASSIGN) - 1, one$drawn, tolerance = 0)
  }
  compare(account, "ADRES", "ANLID", plans$ANLID)
  p <- sapply(seq_len(nrow(plans)), function(number) check_analysis(analysis_of(account, number)))
  adjusted <- if (is.null(plans$NLOOKS)) adjusted_p_values(account, p) else NA * p
  rejected <- ifelse(is.na(adjusted), p, adjusted) <= plans$ALPHA + 1e-12
  if (!is.null(plans$NLOOKS)) rejected <- check_looks(account)
  for (row in seq_along(p)) {
    compare(account, "ADRES", "PADJUST", adjusted[row], row, scale = 1e-290)
    compare(account, "ADRES", "REJECTFL", flag(rejected[row]), row)
  }
  for (set in setdiff(names(data), "ADPLAN")) {
    if (any(unlist(account$compared[[set]], FALSE, FALSE))) {
      compare(account, set, "STUDYID", plans$STUDYID[1])
    }
  }
  account
}

# ---- The report ---------------------------------------------------------------------------------

report <- function(account) {
  main <- Filter(function(one) {
    one$set == "ADRES" && one$variable %in% c("ESTIMATE", "PVALUE", "PADJUST", "REJECTFL") &&
      !(is_empty(one$stored) && is_empty(one$own))
  }, account$findings)
  cat("Estimates, the p-values that decide, and whether the null hypothesis is rejected:\n")
  print_findings(account, main[order(vapply(main, function(one) one$row, 0))])
  results <- account$data$ADRES
  cat(sprintf("R does not redo the test under a bias bound: the p-value of %s is BNDP's.\n",
              results$ANLID[results$TEST == "bounded"]), sep = "")
  cat("\nTaken on trust, and so is what R computes from them:\n")
  cat(strwrap(taken_on_trust(account), 100, indent = 2, exdent = 6), sep = "\n")
  cat("  That a cell is rightly empty, unless R has a value for it.\n")
  cat("\nEvery other value of every data set was compared.\n")
  wrong <- differences(account)
  if (length(wrong)) print_findings(account, wrong)
  !length(wrong)
}

if (sys.nframe() == 0) {
  program <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
  folder <- file.path(dirname(gsub("~+~", " ", c(program, ".")[1], fixed = TRUE)), "..", "datasets")
  agrees <- tryCatch(report(check(read_datasets(folder))), error = function(error) {
    cat("The data sets do not fit together: ", conditionMessage(error), ".\n", sep = "")
    FALSE
  })
  cat(if (agrees) "AGREES\n" else "DIFFERS\n")
  quit(status = if (agrees) 0 else 1)
}
