# Checks the results of a regfrt package against its XPT files.
#
#     Rscript check-r.txt
#
# Each value of each data set is either compared with one that R computes, or listed as taken on
# trust. The exit status is 0 only if all that was compared agrees. The program needs base R and the
# recommended packages foreign and, for some models, nlme, survival or MASS. It writes no
# file, follows regfrt's statistical specification and shares no code with regfrt. define.xml
# describes the variables.

# ---- Reading ------------------------------------------------------------------------------------

# Long text continues in the next variables, and a number beyond XPT's range is spelt in the next.
# A label alone does not show such a variable, since the sponsor's labels are free text.
read_dataset <- function(file) {
  about <- foreign::lookup.xport(file)[[1]]
  stored <- as.list(foreign::read.xport(file))
  data <- list()
  name <- ""
  for (j in seq_along(stored)) {
    x <- stored[[j]]
    follows <- function(words) j > 1 && is.character(x) && about$label[j] == paste0(name, words)
    if (follows(sprintf(", Part %d", parts + 1)) && about$width[j - 1] == 200) {
      gap <- strrep(" ", (200 * parts - nchar(data[[name]])) * nzchar(x))
      data[[name]] <- paste0(data[[name]], gap, x)
      parts <- parts + 1
    } else if (follows(" Where Beyond XPT's Range") && is.numeric(data[[name]])) {
      beyond <- which(nzchar(x) & (data[[name]] == 0 | abs(data[[name]]) > 7e75))
      data[[name]][beyond] <- as.numeric(x[beyond])
    } else {
      name <- about$name[j]
      data[[name]] <- x
      parts <- 1
    }
  }
  data.frame(data, check.names = FALSE)
}

read_datasets <- function(folder) {
  files <- list.files(folder, "[.]xpt$")
  if (!length(files)) stop("there is no data set in ", folder, call. = FALSE)
  setNames(lapply(file.path(folder, files), read_dataset), toupper(sub("[.]xpt$", "", files)))
}

# ---- The account of what was compared -----------------------------------------------------------

# Only `compare` marks a value, and whatever is unmarked in the end is listed as taken on trust.
new_account <- function(data) {
  marks <- lapply(data, function(set) lapply(set, function(values) logical(length(values))))
  list2env(list(data = data, compared = marks, findings = list()))
}

is_empty <- function(x) if (is.character(x)) is.na(x) | x == "" else is.na(x)

# Compares `rows` of a variable with `own`, unless that is NULL. Numbers agree within `tolerance` of
# their size or, if that is larger, of `scale`. Where R has NA, the data set must have no value.
compare <- function(account, set, variable, own, rows = TRUE, scale = 0, tolerance = 1e-6) {
  if (is.null(own)) return(invisible())
  rows <- seq_len(nrow(account$data[[set]]))[rows]
  held <- variable %in% names(account$data[[set]])
  stored <- if (held) account$data[[set]][[variable]][rows] else NA * rows
  if (length(own) == 1) own <- rep(own, length(rows))
  if (length(own) != length(rows)) stop(set, " has ", length(rows), " rows for ", length(own))
  same <- stored == own
  if (is.numeric(own)) same <- same | abs(stored - own) <= tolerance * pmax(abs(own), scale)
  same <- same %in% TRUE | (is_empty(stored) & is_empty(own))
  if (held) account$compared[[set]][[variable]][rows] <- TRUE
  first <- c(which(!same), 1)[1]
  account$findings[[length(account$findings) + 1]] <- list(
    set = set, variable = variable, row = rows[first], stored = stored[first], own = own[first],
    differing = sum(!same)
  )
}

# "2-4 7" for 2, 3, 4 and 7.
ranges <- function(rows) {
  starts <- rows[c(TRUE, diff(rows) > 1)]
  ends <- rows[c(diff(rows) > 1, TRUE)]
  paste0(starts, ifelse(ends > starts, paste0("-", ends), ""), collapse = " ")
}

# The variables with a value in `rows` that was not compared; with those rows, if others were.
trusted_in <- function(account, set, rows) {
  unlist(Map(function(name, values, compared) {
    held <- rows[!is_empty(values[rows])]
    left <- held[!compared[held]]
    if (length(left) < length(held)) name <- sprintf("%s (rows %s)", name, ranges(left))
    if (length(left)) name
  }, names(account$data[[set]]), account$data[[set]], account$compared[[set]]))
}

taken_on_trust <- function(account) {
  sets <- names(account$data)
  whole <- sets[!vapply(account$compared, function(marks) any(unlist(marks, FALSE, FALSE)), NA)]
  lines <- paste("All of:", toString(whole))
  for (set in setdiff(sets, whole)) {
    ids <- account$data[[set]][["ANLID"]]
    rows <- seq_len(nrow(account$data[[set]]))
    groups <- if (is.null(ids)) list(rows) else split(rows, factor(ids, unique(ids)))
    for (at in seq_along(groups)) {
      left <- trusted_in(account, set, groups[[at]])
      place <- paste(c(set, names(groups)[at]), collapse = " of ")
      if (length(left)) lines <- c(lines, paste0(place, ": ", toString(left)))
    }
  }
  lines
}

differences <- function(account) Filter(function(one) one$differing > 0, account$findings)

print_findings <- function(account, findings) {
  shown <- function(x) {
    if (is_empty(x)) "none" else if (is.numeric(x)) sprintf("%.8g", x) else strtrim(x, 20)
  }
  rows <- lapply(findings, function(one) {
    id <- account$data[[one$set]][["ANLID"]][one$row]
    more <- if (one$differing > 1) sprintf(", and %d more", one$differing - 1)
    c(if (one$set == "ADRES") paste(one$set, "of", id) else paste(one$set, "row", one$row),
      one$variable, shown(one$stored), shown(one$own),
      paste0(if (one$differing) "DIFFERS" else "agrees", more))
  })
  cells <- do.call(rbind, c(list(c("Data set", "Variable", "Stored", "R", "Verdict")), rows))
  lines <- apply(apply(cells, 2, format), 1, paste, collapse = "  ")
  cat(paste(" ", trimws(lines)), sep = "\n")
}
