# Writes lme4_reference.json. Run it in this folder; it needs lme4, mlmRev, nlme and jsonlite.
suppressMessages(library(lme4))
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), calc.derivs = FALSE)

reference <- function(package, data, formula, method = "REML", weights = NULL) {
  frame <- as.data.frame(get(data(list = data, package = package)))
  for (name in names(frame)) {  # as a CSV file has them: unordered, with sorted levels
    if (is.factor(frame[[name]])) frame[[name]] <- factor(as.character(frame[[name]]))
  }
  frame$w <- if (is.null(weights)) 1 else frame[[weights]]
  fit <- lmer(as.formula(formula), frame, REML = method == "REML", weights = w, control = control)
  parts <- as.data.frame(VarCorr(fit))
  list(
    package = package, data = data, formula = formula, method = method, weights = weights,
    log_likelihood = as.numeric(logLik(fit)), sigma = sigma(fit), singular = isSingular(fit),
    n_obs = nobs(fit), n_parameters = attr(logLik(fit), "df"),
    estimates = I(unname(fixef(fit))), std_errors = I(sqrt(diag(as.matrix(vcov(fit))))),
    std_devs = I(sort(parts$sdcor[is.na(parts$var2)])),
    correlations = I(sort(parts$sdcor[!is.na(parts$var2)])),
    fitted = unname(head(fitted(fit), 12))
  )
}

fits <- list(
  reference("lme4", "sleepstudy", "Reaction ~ Days + (Days | Subject)"),
  reference("lme4", "sleepstudy", "Reaction ~ Days + (Days | Subject)", "ML"),
  reference("lme4", "sleepstudy", "Reaction ~ Days + (Days || Subject)", "ML"),
  reference("lme4", "sleepstudy", "log(Reaction) ~ Days + I(Days^2) + (0 + Days | Subject)"),
  reference("lme4", "sleepstudy", "Reaction ~ offset(10 * Days) + (1 | Subject)"),
  reference("lme4", "Dyestuff2", "Yield ~ 1 + (1 | Batch)", "ML"),
  reference("lme4", "Pastes", "strength ~ 1 + (1 | batch / cask)", "ML"),
  reference("lme4", "Penicillin", "diameter ~ 0 + (1 | plate) + (1 | sample)"),
  reference("lme4", "cake", "angle ~ recipe * temp + (1 | recipe:replicate)"),
  reference("lme4", "cake", "angle ~ temp + (1 | replicate / recipe)", "REML", "temp"),
  reference("lme4", "cbpp", "incidence ~ factor(period) + (1 | herd)", "ML", "size"),
  reference("nlme", "Machines", "score ~ Machine + (0 + Machine | Worker)"),
  reference("nlme", "Oats", "yield ~ nitro + Variety + (nitro | Block) + (1 | Block:Variety)"),
  reference("nlme", "Orthodont", "distance ~ age * Sex + (age | Subject)", "ML"),
  reference("nlme", "Pixel", "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)"),
  reference("mlmRev", "Chem97", "score ~ gcsescore + (1 | school) + (1 | lea)"),
  reference("mlmRev", "ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)"),
  reference("mlmRev", "Exam", "normexam ~ standLRT + sex + (standLRT | school)", "ML"),
  reference("mlmRev", "Gcsemv", "written ~ course + gender + (course | school)")
)
writeLines(jsonlite::toJSON(fits, auto_unbox = TRUE, digits = 9, null = "null", pretty = TRUE),
           "lme4_reference.json")
