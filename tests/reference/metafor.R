# Writes metafor.csv. Run from the top of the repository.
library(metafor)
rows <- list()
keep <- function(data, what, ...) {
  values <- c(...)
  rows[[length(rows) + 1]] <<- data.frame(data, what, name = names(values), value = unname(values))
}
example <- function(name) read.csv(file.path("glmm_pb/data/example_files", paste0(name, ".csv")))
counts <- list(
  catheters = with(example("catheters"), list("OR", ai = y1, n1i = n1, ci = y0, n2i = n0)),
  magnesium = with(example("magnesium"), list("OR", ai = y1, n1i = n1, ci = y0, n2i = n0)),
  catheter_days = with(example("catheter_days"), list("IRR", x1i = y1, t1i = t1, x2i = y0, t2i = t0)),
  catheters_treated = with(example("catheters_treated"), list("PLO", xi = y, ni = n)),
  vasospasm = with(example("vasospasm"), list("PLO", xi = y, ni = n)),
  catheter_days_treated = with(example("catheter_days_treated"), list("IRLN", xi = y, ti = t))
)
for (data in names(counts)) {
  given <- counts[[data]]
  names(given)[1] <- "measure"
  glmm <- function(what, ...) {
    fit <- do.call(rma.glmm, c(given, list(nAGQ = 25, ...)))
    keep(data, what, theta = fit$beta[1], se_theta = fit$se, tau = sqrt(fit$tau2))
  }
  if (data == "catheters") glmm("hn", model = "CM.EL")
  if (given$measure == "OR") glmm("bn", model = "CM.AL")
  if (given$measure == "IRR") glmm("bn", model = "CM.EL")
  if (given$measure == "PLO") glmm("bn")
  if (given$measure == "IRLN") glmm("pn")
  effects <- do.call(escalc, given)
  for (method in c("ML", "REML")) {
    fit <- rma(effects, method = method, control = list(threshold = 1e-10, stepadj = 0.5, maxiter = 1000))
    if (method == "ML") keep(data, "nn", theta = fit$beta[1], tau = sqrt(fit$tau2), loglik = logLik(fit)[1])
    filled <- trimfill(fit)
    keep(data, method, filled = filled$k0, right = filled$side == "right", theta = filled$beta[1], se_theta = filled$se)
  }
  test <- regtest(fit, model = "lm")
  keep(data, "egger", t = unname(test$zval), p_value = unname(test$pval))
}
for (data in c("catheters", "magnesium")) {
  trials <- example(data)
  fit <- rma.glmm(measure = "IRR", x1i = y1, t1i = n1, x2i = y0, t2i = n0, data = trials, model = "CM.EL", nAGQ = 25)
  keep(data, "rr_bn", theta = fit$beta[1], se_theta = fit$se, tau = sqrt(fit$tau2))
  fit <- rma(measure = "RR", ai = y1, n1i = n1, ci = y0, n2i = n0, data = trials, method = "ML",
             control = list(threshold = 1e-10, stepadj = 0.5, maxiter = 1000))
  keep(data, "rr_nn", theta = fit$beta[1], tau = sqrt(fit$tau2), loglik = logLik(fit)[1])
}
trials <- read.csv("tests/reference/data/moderated.csv")
moderated <- function(what, fitter, ...) {
  fit <- fitter(measure = "OR", ai = y1, n1i = n1, ci = y0, n2i = n0, mods = ~ dose + age, data = trials, ...)
  keep("moderated", what, dose = fit$beta[2], age = fit$beta[3], tau = sqrt(fit$tau2))
}
moderated("moderated_bn", rma.glmm, model = "CM.AL", nAGQ = 25)
moderated("moderated_nn", rma, method = "ML", control = list(threshold = 1e-10, stepadj = 0.5, maxiter = 1000))
write.csv(do.call(rbind, rows), "tests/reference/metafor.csv", row.names = FALSE, quote = FALSE)
