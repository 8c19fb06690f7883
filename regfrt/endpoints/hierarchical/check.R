# ---- Wins and losses ----------------------------------------------------------------------------

components_of <- function(s) {
  if (s$ENDTYPE == "ordinal") return(list(list(x = s$y, censored = logical(length(s$y)), sign = 1, threshold = 0)))
  numbers <- function(text) as.numeric(strsplit(text, " ")[[1]])
  Map(function(at, sign, threshold) {
    list(x = s$use[[paste0("COMP", at)]], censored = s$use[[paste0("CENS", at, "FL")]] == "Y",
         sign = sign, threshold = threshold)
  }, seq_along(numbers(s$CMPSIGNS)), numbers(s$CMPSIGNS), numbers(s$CMPTHRES))
}

# Subject i against `others`: 1 for a win and -1 for a loss, and the pairs that each component leaves.
against <- function(components, i, others) {
  result <- numeric(length(others))
  tallies <- c()
  for (part in components) {
    exceeds <- function(one, other) {
      gap <- part$x[one] - part$x[other]
      enough <- if (part$threshold > 0) gap >= (1 - 1e-9) * part$threshold else {
        gap > 0 | (gap == 0 & part$censored[one])
      }
      (enough & !part$censored[other]) %in% TRUE
    }
    own <- (result == 0) * part$sign * (exceeds(i, others) - exceeds(others, i))
    result <- result + own
    tallies <- c(tallies, sum(own > 0), sum(own < 0), sum(result == 0),
                 sum(result == 0 & is.na(part$x[i] + part$x[others])))
  }
  list(result = result, tallies = tallies)
}

win_scores <- function(s) {
  components <- components_of(s)
  stratum <- stratum_of(s)
  net <- function(i) mean(against(components, i, which(stratum == stratum[i]))$result)
  vapply(seq_along(s$a), net, 0) * (if (s$ratio) 2 else 1)
}

pairwise_comparisons <- function(s, y, a) {
  components <- components_of(s)
  stratum <- stratum_of(s)
  tallies <- 0
  own <- vapply(seq_along(a), function(i) {
    found <- against(components, i, which(stratum == stratum[i] & a != a[i]))
    if (a[i] == 1) tallies <<- tallies + found$tallies
    result <- found$result * (2 * a[i] - 1)
    c(sum(result > 0), sum(result < 0), length(result)) / sum(stratum == stratum[i])
  }, numeric(3))
  total <- rowSums(own) / 2
  if (total[3] == 0) return(fit_of(0, 0, NULL))
  net <- (total[1] - total[2]) / total[3]
  effect <- net
  influence <- (own[1, ] - own[2, ] - net * own[3, ]) / total[3]
  if (s$ratio) {
    sides <- if (s$MEASURE == "win_odds") total[3] * (1 + c(net, -net)) / 2 else total[1:2]
    half <- 0.5 / length(a)
    bounded <- min(sides) < half / 2
    effect <- -diff(log(if (bounded) pmax(sides, half) else sides))
    influence <- if (bounded) 0 else if (s$MEASURE == "win_odds") 2 * influence / (1 - net^2) else {
      own[1, ] / total[1] - own[2, ] / total[2]
    }
  }
  fit <- by_influence(s, effect, sqrt(sum(influence^2)), influence, stratum)
  fit_of(fit$effect, fit$se, NULL, details = tallies)
}

KNOWN <- c(KNOWN, "pairwise_comparisons")
OWN_FACTOR <- c(OWN_FACTOR, "pairwise_comparisons")

ENDPOINTS$ordinal <- ENDPOINTS$hierarchical <- list(scores = win_scores, estimate = pairwise_comparisons)
