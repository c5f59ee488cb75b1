# Writes r_fits.json: public data, and what glm, glm.nb, coxph and lme4 make of them.
# Run it in this folder. It needs MASS, survival, lme4 and jsonlite.
suppressMessages({library(MASS); library(survival); library(lme4); library(jsonlite)})

data <- list(
  esoph = transform(esoph, age = as.integer(agegp), alcohol = as.integer(alcgp))[c("age", "alcohol", "ncases", "ncontrols")],
  quine = quine[c("Days", "Eth", "Sex", "Age")],
  ships = subset(ships, service > 0, c(type, period, service, incidents)),
  lung = na.omit(lung[c("time", "status", "age", "sex", "ph.ecog")]),
  heart = transform(heart, transplant = as.integer(transplant == "1"))[c("start", "stop", "event", "age", "surgery", "transplant")],
  sleepstudy = sleepstudy,
  Penicillin = Penicillin,
  cbpp = cbpp
)
fixed <- function(fit, values = coef(fit)) {
  list(params = unname(values), bse = unname(sqrt(diag(as.matrix(vcov(fit))))))
}
case <- function(name, family, formula, fitter, more = function(fit) list()) {
  fit <- fitter(as.formula(formula), data[[name]])
  values <- if (inherits(fit, "merMod")) fixef(fit) else coef(fit)
  c(list(data = name, family = family, formula = formula), fixed(fit, values), more(fit))
}
cox <- function(formula, data) coxph(formula, data, model = TRUE)
cox_more <- function(new, times) function(fit) list(
  loglik = fit$loglik[2], information = solve(vcov(fit)), resid = unname(resid(fit)),
  times = times, survival = summary(survfit(fit, new), times = times)$surv
)
mixed <- function(fit) {
  sds <- subset(as.data.frame(VarCorr(fit)), is.na(var2) & grp != "Residual")
  list(sd = I(sds$sdcor), sigma = sigma(fit), effects = ranef(fit)[[1]][[1]])
}
cases <- list(
  case("esoph", "binomial", "cbind(ncases, ncontrols) ~ age + alcohol", function(f, d) glm(f, binomial, d)),
  case("ships", "poisson", "incidents ~ type + period + offset(log(service))", function(f, d) glm(f, poisson, d)),
  case("quine", "negativebinomial", "Days ~ Eth + Sex + Age", glm.nb, function(fit) list(alpha = 1 / fit$theta)),
  case("lung", "cox", "Surv(time, status) ~ age + ph.ecog + strata(sex)", cox, cox_more(data$lung[1, ], c(100, 300, 600))),
  case("heart", "cox", "Surv(start, stop, event) ~ age + surgery + transplant", cox, cox_more(data$heart[1, ], c(10, 100, 1000))),
  case("sleepstudy", "gaussian", "Reaction ~ Days + (Days | Subject)", lmer, mixed),
  case("Penicillin", "gaussian", "diameter ~ (1 | plate) + (1 | sample)", lmer, mixed),
  case("cbpp", "binomial", "cbind(incidence, size - incidence) ~ C(period) + (1 | herd)",
       function(f, d) glmer(f, d, binomial, nAGQ = 10), mixed)
)
write_json(list(data = data, cases = cases), "r_fits.json", dataframe = "columns", digits = 10, auto_unbox = TRUE)
