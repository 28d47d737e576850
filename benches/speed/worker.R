# One R tool on one case, kept warm. It speaks as worker.py does.

job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE))
suppressMessages(library(job$tool, character.only = TRUE))
options(warn = -1)
model <- as.formula(job$model$formula)
response <- all.vars(model)[1]
family <- get(job$model$family)()
linear <- family$family == "gaussian"
settings <- job$settings
threads <- as.integer(Sys.getenv("OMP_NUM_THREADS"))

read_column <- function(name, levels) {
  path <- file.path(job$folder, name)
  if (!length(levels)) return(readBin(path, "double", file.size(path) / 8))
  codes <- readBin(path, "integer", file.size(path) / 4) + 1L
  structure(codes, levels = as.character(levels), class = "factor")
}
columns <- jsonlite::fromJSON(file.path(job$folder, "levels.json"))
rows <- as.data.frame(Map(read_column, names(columns), columns))

# An adapter gives the timed call, and the log-likelihood of that call's result.
adapter <- function(fit, again = NULL, score = logLik) {
  if (job$task != "refit") return(list(run = function() fit(rows), score = score))
  first <- fit(replace(rows, response, rows["earlier"]))
  list(run = function() again(first, rows[[response]]), score = score)
}

adapt_lme4 <- function() {
  unchecked <- list(
    calc.derivs = FALSE, check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
    check.nlev.gtr.1 = "ignore", check.rankX = "ignore", check.scaleX = "ignore",
    check.conv.singular = "ignore"
  )
  control <- do.call(if (linear) lmerControl else glmerControl, c(unchecked, settings))
  if (!linear) return(adapter(function(data) glmer(model, data, family, control = control)))
  adapter(
    function(data) lmer(model, data, control = control),
    function(first, y) refit(first, y, control = control)
  )
}

adapt_glmmTMB <- function() {
  control <- do.call(glmmTMBControl, c(list(parallel = threads), settings))
  fit <- function(data) glmmTMB(model, data, family, REML = linear, se = FALSE, control = control)
  # logLik() wants the Hessian that se = FALSE leaves out.
  adapter(fit, score = function(result) -result$fit$objective)
}

adapt_mgcv <- function() {
  text <- gsub("\\(1 \\| (\\w+)\\)", "s(\\1, bs = 're')", job$model$formula)
  smooths <- as.formula(text)
  fit <- function(data) {
    result <- bam(smooths, family, data, discrete = TRUE, nthreads = settings$nthreads)
    if (job$task == "test") stopifnot(all(summary(result)$s.pv <= 1))
    result
  }
  adapter(fit, score = lme4_criterion)
}

# bam reports the criterion of a discretised or working model, so put its estimates into lme4's.
lme4_criterion <- function(result) {
  theta <- sqrt(sapply(result$smooth, `[[`, "S.scale") / result$sp)
  names(theta) <- sapply(result$smooth, `[[`, "term")
  theta <- theta[names(lme4::lFormula(model, rows)$reTrms$cnms)]
  if (linear) return(-lme4::lmer(model, rows, devFunOnly = TRUE)(theta) / 2)
  deviance <- lme4::glmer(model, rows, family, devFunOnly = TRUE)
  -deviance(c(theta, coef(result)[seq_len(result$nsdf)])) / 2
}

now <- function() as.numeric(Sys.time())
reply <- function(value) {
  cat(sprintf("\nreply %.17g\n", as.numeric(value)))
  flush(stdout())
}

tool <- get(paste0("adapt_", job$tool))()
input <- file("stdin", "r")
reply(0)
while (length(line <- readLines(input, 1))) {
  if (line == "score") {
    reply(tool$score(result))
    next
  }
  times <- NULL
  end <- now() + as.numeric(line)
  while (is.null(times) || now() < end) {
    result <- NULL
    start <- now()
    result <- tool$run()
    times <- c(times, now() - start)
  }
  reply(median(times))
}
