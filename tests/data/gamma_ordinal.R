# Writes gamma_ordinal.json: public data, and what glm, polr and clmm make of them.
# Run it in this folder. It needs MASS, ordinal and jsonlite.
# There is no gamma fit with clusters: glmer's sd can be far from the maximum-likelihood one.
suppressMessages({library(MASS); library(ordinal); library(jsonlite)})

first_tasters <- soup$RESP %in% head(levels(soup$RESP), 60)
data <- list(
  leuk = transform(leuk, log_wbc = log(wbc))[c("time", "ag", "log_wbc")],
  trees = trees,
  housing = housing,
  survey = na.omit(transform(survey, Exer = ordered(Exer, c("None", "Some", "Freq")))[c("Exer", "Sex", "Pulse", "Height")]),
  wine = wine[c("rating", "temp", "contact", "judge")],
  soup = droplevels(soup[first_tasters, c("SURENESS", "PROD", "DAY", "SOUPTYPE", "RESP")])
)
data <- lapply(data, `rownames<-`, NULL)

# Each fixed term's likelihood ratio, from a function that gives a formula's logLik.
ratios <- function(formula, log_likelihood) {
  labels <- grep("|", attr(terms(formula), "term.labels"), fixed = TRUE, invert = TRUE, value = TRUE)
  full <- log_likelihood(formula)
  reduced <- lapply(labels, function(term) log_likelihood(update(formula, paste(". ~ . -", term))))
  list(
    loglik = c(full), terms = I(labels), lr = I(2 * (c(full) - unlist(reduced))),
    lr_df = I(attr(full, "df") - sapply(reduced, attr, "df"))
  )
}
estimates <- function(values, errors) {
  list(columns = I(names(values)), params = I(unname(values)), bse = I(unname(errors[names(values)])))
}
cuts <- function(values, errors) list(thresholds = unname(values), thresholds_bse = unname(errors[names(values)]))

# bse uses Pearson's dispersion, as summary does. bse_ml and the ratios use the ML shape of each fit.
gamma_glm <- function(formula, d) {
  fitter <- function(f) glm(f, Gamma(link = "log"), d, control = list(epsilon = 1e-12, maxit = 100))
  log_likelihood <- function(f) {
    fit <- fitter(f)
    shape <- gamma.shape(fit)$alpha
    structure(sum(dgamma(fit$y, shape, shape / fitted(fit), log = TRUE)), df = fit$rank + 1)
  }
  fit <- fitter(formula)
  shape <- gamma.shape(fit)
  c(
    estimates(coef(fit), sqrt(diag(vcov(fit)))),
    list(bse_ml = unname(sqrt(diag(vcov(fit, dispersion = 1 / shape$alpha)))), shape = shape$alpha, shape_bse = shape$SE),
    ratios(formula, log_likelihood)
  )
}
ordinal_polr <- function(formula, d, weights = NULL) {
  d$repeats <- if (is.null(weights)) 1 else d[[weights]]
  # polr's Hessian is by differences, so the steps must be small beside a column such as Height.
  fitter <- function(f) {
    steps <- rep(1e-6, ncol(model.matrix(f, d)) + nlevels(d[[all.vars(f)[1]]]) - 2)
    polr(f, d, repeats, Hess = TRUE, control = list(reltol = 1e-14, maxit = 1000, ndeps = steps))
  }
  fit <- fitter(formula)
  errors <- sqrt(diag(vcov(fit)))
  same <- do.call(clm, list(formula, data = d, weights = quote(repeats)))
  stopifnot(all.equal(errors, sqrt(diag(vcov(same)))[names(errors)], tolerance = 1e-4))
  c(
    estimates(coef(fit), errors), cuts(fit$zeta, errors), ratios(formula, function(f) logLik(fitter(f))),
    list(probabilities = unname(fitted(fit)[1:3, ]), nominal_pvalues = I(nominal_test(same)[-1, "Pr(>Chi)"]))
  )
}
# The probabilities are for a cluster whose effect is zero.
ordinal_clmm <- function(formula, d) {
  fitter <- function(f) do.call(clmm, list(f, data = d, nAGQ = 10))
  fit <- fitter(formula)
  errors <- sqrt(diag(vcov(fit)))
  linear <- model.matrix(fit$terms, d)[1:3, names(fit$beta)] %*% fit$beta
  below <- plogis(outer(-c(linear), c(-Inf, fit$alpha, Inf), "+"))
  c(
    estimates(fit$beta, errors), cuts(fit$alpha, errors), ratios(formula, function(f) logLik(fitter(f))),
    list(probabilities = unname(t(diff(t(below)))), sd = I(unname(attr(VarCorr(fit)[[1]], "stddev"))))
  )
}
# `levels` has every factor's levels in order, the response's among them.
case <- function(name, family, formula, fitter, ...) {
  d <- data[[name]]
  c(
    list(name = name, family = family, formula = formula, ...), fitter(as.formula(formula), d, ...),
    list(levels = lapply(Filter(is.factor, d), levels), data = d)
  )
}
cases <- list(
  case("leuk", "gamma", "time ~ ag + log_wbc", gamma_glm),
  case("trees", "gamma", "Volume ~ log(Girth) + offset(log(Height))", gamma_glm),
  case("housing", "ordinal", "Sat ~ Infl + Type + Cont", ordinal_polr, weights = "Freq"),
  case("survey", "ordinal", "Exer ~ Sex + Pulse + Height", ordinal_polr),
  case("wine", "ordinal", "rating ~ temp + contact + (1 | judge)", ordinal_clmm),
  case("soup", "ordinal", "SURENESS ~ PROD + DAY + SOUPTYPE + (1 | RESP)", ordinal_clmm)
)
write_json(cases, "gamma_ordinal.json", dataframe = "columns", digits = 10, auto_unbox = TRUE)
