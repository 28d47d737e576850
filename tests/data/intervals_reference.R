# Writes intervals_reference.json. Run it in this folder; it needs lmerTest, mlmRev and jsonlite.
suppressMessages(library(lmerTest))
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

frame_of <- function(package, data) {
  frame <- as.data.frame(get(data(list = data, package = package)))
  for (name in names(frame)) {  # as a CSV file has them: unordered, with sorted levels
    if (is.factor(frame[[name]])) frame[[name]] <- factor(as.character(frame[[name]]))
  }
  frame
}

common <- function(fit, profile) {
  kinds <- c("response", "pearson", "deviance")
  values <- list(
    effect_errors = I(sort(as.data.frame(ranef(fit))$condsd)[c(1, 3, 5)]),
    residuals = sapply(kinds, function(kind) unname(head(residuals(fit, kind), 6)), simplify = FALSE)
  )
  if (!profile) return(values)
  # Last, since it changes a generalised fit in place. Tight settings fail from a singular fit.
  if (isSingular(fit)) fit <- lme4::lmer(formula(fit), model.frame(fit), REML = FALSE)
  limits <- confint(if (isSingular(fit)) fit else profile(fit, which = "theta_", delta = 0.2))
  limits <- limits[startsWith(rownames(limits), ".sig"), , drop = FALSE]
  c(values, list(lower = I(sort(unname(limits[, 1]))), upper = I(sort(unname(limits[, 2])))))
}

linear <- function(package, data, formula, method = "REML", weights = NULL, profile = FALSE) {
  frame <- frame_of(package, data)
  frame$w <- if (is.null(weights)) 1 else frame[[weights]]
  arguments <- list(as.formula(formula), frame, REML = method == "REML", weights = frame$w, control = control)
  fit <- do.call(lmer, arguments)
  table <- coef(summary(fit))
  c(list(package = package, data = data, formula = formula, method = method, weights = weights,
         family = "gaussian", df = I(unname(table[, "df"])), p_values = I(unname(table[, 5]))),
    common(fit, profile))
}

generalised <- function(package, data, formula, family) {
  tight <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12)
  fit <- do.call(glmer, list(as.formula(formula), frame_of(package, data), family, control = tight))
  c(list(package = package, data = data, formula = formula, method = "ML", weights = NULL,
         family = family), common(fit, TRUE))
}

fits <- list(
  linear("lme4", "sleepstudy", "Reaction ~ Days + (Days | Subject)"),
  linear("lme4", "sleepstudy", "Reaction ~ Days + (Days | Subject)", "ML", profile = TRUE),
  linear("lme4", "Dyestuff2", "Yield ~ 1 + (1 | Batch)", "ML", profile = TRUE),
  linear("lme4", "Pastes", "strength ~ 1 + (1 | batch / cask)", "ML", profile = TRUE),
  linear("lme4", "Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)", "ML", profile = TRUE),
  linear("lme4", "cake", "angle ~ recipe * temp + (1 | recipe:replicate)"),
  linear("lme4", "cbpp", "incidence ~ factor(period) + (1 | herd)", "ML", "size", profile = TRUE),
  linear("nlme", "Machines", "score ~ Machine + (0 + Machine | Worker)"),
  linear("nlme", "Oats", "yield ~ nitro + Variety + (nitro | Block) + (1 | Block:Variety)"),
  linear("nlme", "Pixel", "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)"),
  linear("mlmRev", "ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)"),
  linear("mlmRev", "Exam", "normexam ~ standLRT + sex + (standLRT | school)", "ML", profile = TRUE),
  generalised("lme4", "cbpp", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", "binomial"),
  generalised("lme4", "grouseticks", "TICKS ~ factor(YEAR) + (1 | BROOD)", "poisson")
)
writeLines(jsonlite::toJSON(fits, auto_unbox = TRUE, digits = I(9), null = "null", pretty = TRUE),
           "intervals_reference.json")
