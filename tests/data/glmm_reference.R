# Writes glmm_reference.json. Run it in this folder; it needs the packages that it loads.
for (package in c("lme4", "glmmTMB", "mgcv", "MASS", "RLRsim", "mlmRev")) {
  suppressMessages(library(package, character.only = TRUE))
}
home <- c(Contraception = "mlmRev", epil = "MASS", bacteria = "MASS", mcycle = "MASS",
          quine = "MASS", Orthodont = "nlme", Oats = "nlme")
package_of <- function(data) if (data %in% names(home)) home[[data]] else "lme4"

table_of <- function(data, groups = character()) {
  frame <- as.data.frame(get(data(list = data, package = package_of(data))))
  for (name in names(frame)) {  # as a CSV file has them: unordered, with sorted levels
    if (is.factor(frame[[name]]) || name %in% groups) {
      labels <- as.character(frame[[name]])
      frame[[name]] <- factor(labels, sort(unique(labels), method = "radix"))
    }
  }
  frame
}

r_family <- function(family, link, tool) switch(family,
  gaussian = gaussian(), binomial = binomial(link), poisson = poisson(), gamma = Gamma("log"),
  negative_binomial = if (tool == "mgcv") nb() else nbinom2()
)

case <- function(data, formula, family, link, ...) {
  list(package = package_of(data), data = data, formula = formula, family = family, link = link, ...)
}

laplace <- function(tool, data, formula, family, link = NULL) {
  arguments <- list(as.formula(formula), table_of(data), r_family(family, link, tool))
  if (tool == "glmer") {
    control <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9, maxfun = 1e5))
    fit <- do.call(glmer, c(arguments, control = list(control)))
    beta <- fixef(fit)
    covariances <- VarCorr(fit)
    errors <- sqrt(diag(as.matrix(vcov(fit))))
    dispersion <- 1
  } else {
    fit <- do.call(glmmTMB, arguments)
    beta <- fixef(fit)$cond
    covariances <- VarCorr(fit)$cond
    errors <- sqrt(diag(vcov(fit)$cond))
    dispersion <- if (family == "gamma") sigma(fit)^2 else 1 / sigma(fit)
  }
  case(data, formula, family, link, tool = tool, log_likelihood = as.numeric(logLik(fit)),
       n_parameters = attr(logLik(fit), "df"), dispersion = dispersion,
       estimates = I(sort(unname(beta))), std_errors = sort(unname(errors)),
       std_devs = I(sort(sqrt(unname(unlist(lapply(covariances, diag)))))))
}

# The last smooth of gam's formula is the one that is tested.
restricted <- function(data, formula, for_gam, term, family, link = NULL) {
  fit <- gam(as.formula(for_gam), r_family(family, link, "mgcv"), table_of(data, term),
             method = "REML", control = list(epsilon = 1e-12, newton = list(conv.tol = 1e-10)))
  table <- summary(fit)$s.table
  case(data, formula, family, link, term = term, log_likelihood = -unname(fit$gcv.ubre),
       statistic = table[nrow(table), 3], edf = table[nrow(table), 1], model_edf = sum(fit$edf),
       fitted = unname(head(fitted(fit), 12)))
}

quasi <- function(data, fixed, effects, group, family, link = NULL) {
  fit <- glmmPQL(as.formula(fixed), as.formula(sprintf("~ %s | %s", effects, group)),
                 r_family(family, link, "MASS"), table_of(data), verbose = FALSE)
  case(data, sprintf("%s + (%s | %s)", fixed, effects, group), family, link, sigma = fit$sigma,
       estimates = I(sort(unname(fixef(fit)))),
       std_errors = I(sort(unname(sqrt(diag(fit$varFix))))),
       std_devs = I(sort(unname(sqrt(diag(getVarCov(fit)))))))
}

exact <- function(data, fixed, term, others = NULL) {
  fit <- function(...) lmer(as.formula(paste(c(fixed, ...), collapse = " + ")), table_of(data))
  set.seed(1)
  result <- if (is.null(others)) exactRLRT(fit(term), nsim = 1e6) else
    exactRLRT(fit(term), fit(others, term), fit(others), nsim = 1e6)
  case(data, paste(c(fixed, others, term), collapse = " + "), "gaussian", NULL, term = term,
       statistic = unname(result$statistic), p_value = result$p.value)
}

herds <- "cbind(incidence, size - incidence) ~ factor(period)"
ticks <- "TICKS ~ factor(YEAR) + scale(HEIGHT)"
seizures <- "y ~ lbase * trt + lage + V4"
references <- list(
  laplace = list(
    laplace("glmer", "cbpp", paste(herds, "+ (1 | herd)"), "binomial", "logit"),
    laplace("glmer", "cbpp", paste(herds, "+ (1 | herd)"), "binomial", "probit"),
    laplace("glmer", "cbpp", paste(herds, "+ (1 | herd)"), "binomial", "cloglog"),
    laplace("glmer", "cbpp", paste(herds, "+ (1 | herd) + (1 | herd:period)"), "binomial", "logit"),
    laplace("glmer", "cbpp", "incidence ~ offset(log(size)) + (1 | herd)", "poisson"),
    laplace("glmer", "VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)",
            "binomial", "logit"),
    laplace("glmer", "grouseticks", paste(ticks, "+ (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)"),
            "poisson"),
    laplace("glmer", "Contraception", "use ~ age + I(age^2) + urban + livch + (1 | district)",
            "binomial", "logit"),
    laplace("glmer", "Contraception", "use ~ age + urban + (urban | district)", "binomial", "probit"),
    laplace("glmmTMB", "grouseticks", paste(ticks, "+ (1 | BROOD) + (1 | LOCATION)"),
            "negative_binomial"),
    laplace("glmmTMB", "epil", paste(seizures, "+ (1 | subject)"), "negative_binomial"),
    laplace("glmmTMB", "sleepstudy", "Reaction ~ Days + (Days | Subject)", "gamma"),
    laplace("glmmTMB", "cake", "angle ~ temp + (1 | replicate / recipe)", "gamma")
  ),
  restricted = list(
    restricted("cbpp", paste(herds, "+ (1 | herd)"), paste(herds, "+ s(herd, bs = 're')"),
               "herd", "binomial", "logit"),
    restricted("Contraception", "use ~ age + urban + (1 | district)",
               "use == 'Y' ~ age + urban + s(district, bs = 're')", "district", "binomial", "logit"),
    restricted("bacteria", "y ~ trt + week + (1 | ID)", "y == 'y' ~ trt + week + s(ID, bs = 're')",
               "ID", "binomial", "probit"),
    restricted("epil", paste(seizures, "+ (1 | subject)"), paste(seizures, "+ s(subject, bs = 're')"),
               "subject", "poisson"),
    restricted("epil", paste(seizures, "+ (1 | subject)"), paste(seizures, "+ s(subject, bs = 're')"),
               "subject", "negative_binomial")
  ),
  smooth = list(
    restricted("mcycle", "accel ~ s(times, k = 20)", "accel ~ s(times, k = 20, bs = 'cr')",
               "s(times)", "gaussian"),
    restricted("Contraception", "use ~ urban + s(age) + (1 | district)",
               "use == 'Y' ~ urban + s(district, bs = 're') + s(age, bs = 'cr')", "s(age)",
               "binomial", "logit")
  ),
  quasi = list(
    quasi("bacteria", "y ~ trt + week", "1", "ID", "binomial", "logit"),
    quasi("cbpp", herds, "1", "herd", "binomial", "cloglog"),
    quasi("epil", seizures, "1", "subject", "poisson"),
    quasi("sleepstudy", "Reaction ~ Days", "Days", "Subject", "gamma")
  ),
  exact = list(
    exact("Dyestuff", "Yield ~ 1", "(1 | Batch)"),
    exact("cbpp", "incidence ~ size", "(1 | herd)"),
    exact("Orthodont", "distance ~ age", "(0 + age | Subject)", "(1 | Subject)"),
    exact("Pastes", "strength ~ 1", "(1 | batch)", "(1 | sample)")
  )
)
writeLines(jsonlite::toJSON(references, auto_unbox = TRUE, digits = 9, null = "null", pretty = TRUE),
           "glmm_reference.json")
