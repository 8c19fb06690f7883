# ---- Multiplicity -------------------------------------------------------------------------------

# NA outside the family.
adjusted_p_values <- function(account, p) {
  plans <- account$data$ADPLAN
  family <- order(plans$FAMILY, na.last = NA)
  if (!length(family)) return(NA * p)
  replace(NA * p, family, switch(plans$MULTIPLE[1],
    holm = p.adjust(p[family], "holm"),
    hochberg = p.adjust(p[family], "hochberg"),
    co_primary = max(p[family]),
    fixed_sequence = cummax(p[family]),
    graph = by_the_graph(plans[family, ], p[family]),
    dunnett = by_dunnett(account, family, p[family])
  ))
}

# The shares of the level that the `standing` ones of a family hold once all others are rejected.
# The graph is that of Bretz, Maurer, Brannath and Posch (2009).
weights_within <- function(plans, standing) {
  if (plans$MULTIPLE[1] == "holm") return(standing / max(sum(standing), 1))
  if (plans$MULTIPLE[1] == "fixed_sequence") return(1 * (standing & cumsum(standing) == 1))
  w <- plans$GRAPHWT
  G <- do.call(rbind, lapply(strsplit(plans$GRAPHTO, " "), as.numeric))
  for (j in which(!standing)) {
    w <- replace(w + w[j] * G[j, ], j, 0)
    onward <- 1 - G[, j] * G[j, ]
    G <- (G + outer(G[, j], G[j, ])) * ifelse(onward > 1e-12, 1 / onward, 0)
    G[j, ] <- G[, j] <- diag(G) <- 0
  }
  w
}

by_the_graph <- function(plans, p) {
  adjusted <- rep(NA, length(p))
  while (any((w <- weights_within(plans, is.na(adjusted))) > 0)) {
    j <- which.min(ifelse(w > 0, p / w, Inf))
    adjusted[j] <- max(adjusted, min(p[j] / w[j], 1), na.rm = TRUE)
  }
  replace(adjusted, is.na(adjusted), 1)
}

# Every set of two or more analyses has its own draws. R counts them all, and redoes the first.
by_dunnett <- function(account, family, p, redone = 21) {
  data <- account$data
  members <- lapply(family, analysis_of, account = account)
  sets <- unlist(lapply(length(family):2, combn, x = length(family), simplify = FALSE), FALSE)
  names <- sapply(sets, function(set) paste(data$ADPLAN$ANLID[family[set]], collapse = " "))
  compare(account, "ADCLOSE", "ANLIDS", names)
  for (number in seq_along(sets)) {
    set <- sets[[number]]
    rows <- which(data$ADINTER$ANLIDS == names[number])
    stored <- data$ADINTER$STATMAX[rows]
    listed <- data$ADCLOSE$ENUMFL[number] == "Y"
    own <- mean(stored >= stored[1] - 1e-9)
    first <- head(rows, redone)
    largest <- unlist(lapply(data$ADINTER$ASSIGN[first], largest_statistic, members[set]))
    compare(account, "ADINTER", "STATMAX", largest, first, scale = 1)
    compare(account, "ADINTER", "DRAW", seq_along(rows) - 1, rows, tolerance = 0)
    compare(account, "ADINTER", "ASSIGN", observed_arms(data, members[set], seq_along(set)), rows[1])
    compare(account, "ADCLOSE", "STATMAX", stored[1], number, scale = 1)
    compare(account, "ADCLOSE", "NDRAWS", length(rows) - !listed, number, tolerance = 0)
    compare(account, "ADCLOSE", "PVALUE", own, number, tolerance = 1e-8)
    p[set] <- pmax(p[set], own)
  }
  if (!anyNA(c(data$ADRES$PDUNNETT[family], NA)[seq_along(family)])) {
    compare(account, "ADRES", "PDUNNETT", normal_dunnett(members), family, 1e-6, 1e-4)
  }
  p
}

# The letters of the observed assignment, with these for the analyses' treated arms.
observed_arms <- function(data, members, letters) {
  trial <- data$ADANL[data$ADANL$ANLGRP != "external", ]
  own <- ifelse(trial$ANLGRP == "control", "C", "O")
  for (at in seq_along(members)) {
    arms <- members[[at]]$plan$TRTARMS
    named <- if (is.null(arms)) TRUE else pooled_in(trial$ARM, arms)
    own[trial$ANLGRP == "treated" & named] <- letters[at]
  }
  paste(own, collapse = "")
}

# The observed assignment of one analysis. A trend numbers its arms.
observed_letters <- function(one) {
  if (is.null(one$plan$CTLNAME)) return(observed_arms(one$data, list(one), "T"))
  arm <- one$data$ADANL$ARM[one$data$ADANL$ANLGRP != "external"]
  named <- paste0(" + ", one$plan$TRTNAMES, " + ")
  places <- vapply(paste0(" + ", arm, " + "), regexpr, 0, named, fixed = TRUE)
  treated <- if (nzchar(one$plan$DOSES)) match(places, sort(unique(places[places > 0]))) else "T"
  own <- ifelse(pooled_in(arm, one$plan$TRTNAMES), treated, "O")
  paste(replace(own, arm == one$plan$CTLNAME, "C"), collapse = "")
}

pooled_in <- function(arm, arms) {
  if (arms %in% arm) return(arm == arms)
  vapply(paste0(" + ", arm, " + "), grepl, NA, paste0(" + ", arms, " + "), fixed = TRUE)
}

# The subjects of all these analyses, in the order of ADANL.
subjects_of <- function(members) {
  use <- do.call(rbind, lapply(members, function(one) {
    compared <- if (is.null(one$use$ROLE)) TRUE else one$use$ROLE != "other"
    one$use[compared, !names(one$use) %in% c("AVAL", "ROLE")]
  }))
  use <- use[!duplicated(key(use)), ]
  use[order(match(key(use), key(members[[1]]$data$ADANL))), ]
}

# NULL where R cannot redo a draw: of a model of visits, or of pseudo-observations.
largest_statistic <- function(assignment, members) {
  plan <- members[[1]]$plan
  data <- members[[1]]$data
  pseudo <- !is.na(plan$HORIZON) && plan$ESTIMATR != "kaplan_meier"
  if (!members[[1]]$known || pseudo || !is.null(ENDPOINTS[[plan$ENDTYPE]]$some_draws)) return(NULL)
  use <- subjects_of(members)
  letters <- strsplit(assignment, "")[[1]]
  data$ADANL$ANLGRP[seq_along(letters)] <- ifelse(letters == "C", "control", "treated")
  arms <- letters[match(key(use), key(data$ADANL))]
  each <- sapply(seq_along(members), function(at) {
    if (!all(c(at, "C") %in% arms)) return(0)
    s <- set_up(data, plan, use[arms %in% c(at, "C"), ])
    one_draw(s, s$a, 0)[2]
  })
  if (!anyNA(each)) max(SIDES[[plan$ALTERNAT]](each))
}

# Step-down p-values from lm(), with the correlations of the estimates as Hsu's products.
normal_dunnett <- function(members) {
  plan <- members[[1]]$plan
  s <- set_up(members[[1]]$data, plan, subjects_of(members))
  arm <- sapply(members, function(one) 1 * (s$data$ADANL$ARM[s$rows] == one$plan$TRTARMS))
  terms <- cbind(rep(1, nrow(arm)), if (plan$ESTIMATR != "difference_in_means") cbind(s$X, s$score))
  if (plan$ESTIMATR %in% WITH_COVARIATES && !is.null(s$design)) {
    terms <- cbind(terms, outer(s$design, unique(s$design), "=="))
  }
  model <- lm(s$y ~ 0 + arm + terms)
  k <- seq_along(members)
  covariance <- vcov(model)[k, k]
  t <- SIDES[[plan$ALTERNAT]](coef(model)[k] / sqrt(diag(covariance)))
  pairs <- combn(k, 2)
  logs <- log(pmax(cov2cor(covariance)[t(pairs)], 1e-6))
  loading <- pmin(exp(MASS::ginv(t(apply(pairs, 2, `%in%`, x = k)) * 1) %*% logs), 0.995)
  exceeds <- function(t, loading, df = model$df.residual) {
    given <- Vectorize(function(u) {
      bound <- t * sqrt(qchisq(plogis(u), df) / df)
      dlogis(u) * integrate(function(z) {
        below <- function(x) pnorm((x - outer(c(loading), z)) / sqrt(1 - c(loading)^2))
        within <- below(bound) - (plan$ALTERNAT == "two_sided") * below(-bound)
        dnorm(z) * (1 - exp(colSums(log(within))))
      }, -12, 12, rel.tol = 1e-8, abs.tol = 1e-13)$value
    })
    integrate(given, -35, 25, rel.tol = 1e-7, abs.tol = 1e-12)$value
  }
  ranked <- order(-t)
  replace(t, ranked, cummax(sapply(k, function(at) exceeds(t[ranked[at]], loading[ranked[k >= at]]))))
}
