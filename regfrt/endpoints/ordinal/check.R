# ---- Proportional odds --------------------------------------------------------------------------

# By MASS's polr, whose optimiser stops short of the digits that tell ties. Newton's steps add them.
proportional_odds_model <- function(s, X, offset) {
  level <- match(s$y, sort(unique(s$y)))
  cuts <- seq_len(max(level) - 1)
  if (!length(cuts)) return(list(b = 0, variance = Inf, scores = 0 * level, weights = 0 * level))
  b <- c(numeric(ncol(X)), qlogis(cumsum(tabulate(level))[cuts] / length(level)))
  if (length(cuts) > 1) {
    terms <- reformulate(c(if (ncol(X)) "X", "offset(offset)"), "factor(level)")
    fit <- suppressWarnings(MASS::polr(terms, start = b))
    if (max(abs(c(coef(fit), fit$zeta))) < 10) b <- c(coef(fit), fit$zeta)  # Else it is separated.
  }
  above <- cbind(-X, outer(level, cuts, "=="))
  below <- cbind(-X, outer(level - 1, cuts, "=="))
  at <- function(b) {
    u <- ifelse(level > length(cuts), Inf, drop(above %*% b) - offset)
    l <- ifelse(level == 1, -Inf, drop(below %*% b) - offset)
    p <- ifelse(l > 0, plogis(-l) - plogis(-u), plogis(u) - plogis(l))
    each <- (above * dlogis(u) - below * dlogis(l)) / p
    bend <- function(slopes, x) crossprod(slopes, slopes * dlogis(x) * (1 - 2 * plogis(x)) / p)
    information <- crossprod(each) - bend(above, u) + bend(below, l)
    list(value = sum(log(pmax(p, 0))), gradient = colSums(each), scores = plogis(l) - plogis(-u),
         inverse = solve(information + diag(1e-14 * (1 + max(information)), length(b)), tol = 0),
         weights = dlogis(u) + dlogis(l))
  }
  fit <- at(b)
  for (iteration in 1:200) {
    step <- drop(fit$inverse %*% fit$gradient)
    last <- abs(sum(step * fit$gradient)) < 1e-12
    rises <- function(step) isTRUE(tryCatch(at(b + step)$value >= fit$value - 1e-9, error = function(e) NA))
    for (halving in 1:60) if (rises(step)) break else step <- step / 2
    fit <- at(b <- b + step)
    if (last) break
  }
  c(fit, list(b = b[seq_len(ncol(X))], variance = fit$inverse[ncol(X), ncol(X)]))
}

add_regression("proportional_odds", proportional_odds_model)
