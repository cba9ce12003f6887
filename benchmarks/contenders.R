# R's did or fixest on one panel, from file to estimates and errors. contenders.py starts it:
# Rscript contenders.R PACKAGE METHOD COVARIATES WEIGHTS CLUSTER FILE...
# An option that is not used is "none". Prints the same JSON as contenders.py.

arguments <- commandArgs(trailingOnly = TRUE)
option <- function(place) if (arguments[place] != "none") strsplit(arguments[place], ",")[[1]]
package <- arguments[1]
method <- arguments[2]
covariates <- option(3)
weights <- option(4)
cluster <- option(5)
files <- arguments[-(1:5)]

read_panel <- function() {
  parts <- lapply(files, function(file) as.data.frame(arrow::read_parquet(file)))
  if (length(parts) == 1) parts[[1]] else do.call(rbind, parts)
}

with_did <- function() {
  cells <- did::att_gt(
    yname = "y", tname = "time", idname = "unit", gname = "first_treated", data = read_panel(),
    xformla = reformulate(c("1", covariates)), weightsname = weights, clustervars = cluster,
    est_method = method, base_period = "universal", bstrap = FALSE, cband = FALSE
  )
  events <- did::aggte(cells, type = "dynamic", bstrap = FALSE, cband = FALSE)
  data.frame(time = events$egt, estimate = events$att.egt, error = events$se.egt)
}

# The regression of two_way() in contenders.py.
with_fixest <- function() {
  panel <- read_panel()
  panel$since <- ifelse(panel$first_treated > 0, panel$time - panel$first_treated, -1)
  terms <- c("i(since, ref = -1)", sprintf("i(time, %s, ref = 1)", covariates))
  settings <- list(
    as.formula(paste("y ~", paste(terms, collapse = " + "), "| unit + time")), quote(panel),
    cluster = if (is.null(cluster)) "unit" else cluster,
    ssc = fixest::ssc(K.adj = FALSE, G.adj = !is.null(cluster)), nthreads = 0, notes = FALSE
  )
  if (!is.null(weights)) settings$weights <- reformulate(weights)
  fitted <- do.call(fixest::feols, settings)
  found <- fixest::coeftable(fitted, keep = "^since::")
  times <- as.numeric(sub("since::", "", rownames(found)))
  data.frame(time = times, estimate = found[, "Estimate"], error = found[, "Std. Error"])
}

peak_gb <- function() {
  if (!file.exists("/proc/self/status")) return("NaN")
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("\\D", "", line)) / 1e9
}

for (name in c("arrow", package)) loadNamespace(name) # Imports are not timed.
job <- list(did = with_did, fixest = with_fixest)[[package]]
seconds <- system.time(answer <- na.omit(job()))[["elapsed"]]
rows <- sprintf('"%.1f": [%.17g, %.17g]', answer$time, answer$estimate, answer$error)
cat(sprintf(
  '{"first_seconds": %f, "seconds": %f, "gb": %s, "answer": {%s}}\n',
  seconds, seconds, peak_gb(), paste(rows, collapse = ", ")
))
