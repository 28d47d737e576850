# Writes selection_reference.json. Run it in this folder; it needs nlme, cAIC4 and jsonlite.
suppressMessages({library(nlme); library(cAIC4)})

# Both data sets get a whole-numbered `step`. Without every fifth row, times are missing.
table_of <- function(data, thinned) {
  frame <- as.data.frame(get(data))
  frame$step <- ave(seq_len(nrow(frame)), frame[[if (data == "Ovary") "Mare" else "Subject"]],
                    FUN = seq_along)
  if (data == "Orthodont") frame$Sex <- factor(as.character(frame$Sex))
  if (thinned) frame[seq_len(nrow(frame)) %% 5 != 0, ] else frame
}

correlated <- function(data, fixed, structure, time, effects = NULL, thinned = FALSE) {
  group <- if (data == "Ovary") "Mare" else "Subject"
  form <- as.formula(sprintf("~ %s | %s", if (is.null(time)) 1 else time, group))
  correlation <- switch(structure, AR1 = corAR1(0.3, form), Exponential = corExp(form = form),
                        CompoundSymmetry = corCompSymm(form = form), Unstructured = corSymm(form = form))
  lapply(c("REML", "ML"), function(method) {
    arguments <- list(as.formula(fixed), data = table_of(data, thinned), correlation = correlation,
                      method = method)
    random <- sprintf("%s | %s", effects, group)
    fit <- if (is.null(effects)) do.call(gls, arguments) else
      do.call(lme, c(arguments, random = as.formula(paste("~", random))))
    list(data = data, thinned = thinned, method = method, structure = structure, time = time,
         group = group, formula = paste(c(fixed, sprintf("(%s)", random)), collapse = " + "),
         log_likelihood = as.numeric(logLik(fit)), aic = AIC(fit), sigma = fit$sigma,
         correlation = I(unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE))),
         estimates = I(sort(unname(summary(fit)$tTable[, 1]))))
  })
}

conditional <- function(data, formula) lapply(c("REML", "ML"), function(method) {
  fit <- eval(bquote(lmer(.(as.formula(formula)), .(as.name(data)), REML = .(method == "REML"),
                          control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))))
  list(data = data, formula = formula, method = method, caic = cAIC(fit)$caic, aic = AIC(fit),
       bic = BIC(fit), leverages = unname(head(hatvalues(fit), 12)))
})

cycle <- "follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time)"
growth <- "distance ~ age * Sex"
references <- list(
  correlated = c(
    correlated("Ovary", cycle, "AR1", NULL),
    correlated("Ovary", cycle, "AR1", NULL, "1"),
    correlated("Ovary", cycle, "AR1", "step", "1", thinned = TRUE),
    correlated("Ovary", cycle, "Exponential", "Time"),
    correlated("Ovary", cycle, "Exponential", "Time", "1", thinned = TRUE),
    correlated("Ovary", cycle, "CompoundSymmetry", NULL),
    correlated("Orthodont", growth, "AR1", "step"),
    correlated("Orthodont", growth, "AR1", "step", "age"),
    correlated("Orthodont", growth, "AR1", "age"),
    correlated("Orthodont", growth, "CompoundSymmetry", NULL, thinned = TRUE),
    correlated("Orthodont", growth, "Unstructured", "step"),
    correlated("Orthodont", growth, "Unstructured", "step", thinned = TRUE)
  ),
  conditional = c(
    conditional("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    conditional("sleepstudy", "Reaction ~ Days + (Days || Subject)"),
    conditional("Pastes", "strength ~ 1 + (1 | batch) + (1 | sample)"),
    conditional("Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)"),
    conditional("Dyestuff", "Yield ~ 1 + (1 | Batch)")
  )
)
writeLines(jsonlite::toJSON(references, auto_unbox = TRUE, digits = 9, null = "null", pretty = TRUE),
           "selection_reference.json")
