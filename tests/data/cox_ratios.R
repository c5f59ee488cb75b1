# Writes cox_ratios.json: simulated survival data, and the roots of their likelihood ratios.
# With a frailty, the likelihood is Laplace's approximation, as in coxme. Run it in this folder.
library(survival)
set.seed(1)

simulate <- function(clusters, size, sd, effect, end) {
  id <- rep(seq_len(clusters), each = size)
  d <- data.frame(id = id, arm = id %% 2, x = round(rnorm(length(id)), 2))
  time <- rexp(nrow(d), exp(effect * d$arm + 0.2 * d$x + rnorm(clusters, 0, sd)[id]))
  transform(d, time = rank(pmin(time, end), ties.method = "min"), event = 1 * (time < end))
}

frailty_maximum <- function(terms, d) {
  Z <- model.matrix(~ 0 + factor(id), d)
  laplace <- function(log_sd) {
    variance <- exp(2 * log_sd)
    fit <- coxph(Surv(time, event) ~ d[[terms[1]]] + ridge(Z, theta = 1 / variance, scale = FALSE), d)
    if (length(terms) == 2) fit <- update(fit, . ~ . + d[[terms[2]]])
    effects <- grep("ridge", names(coef(fit)))
    information <- solve(fit$var)[effects, effects]
    fit$loglik[2] - sum(coef(fit)[effects]^2) / (2 * variance) -
      determinant(variance * information)$modulus / 2
  }
  optimize(laplace, c(-3, 2.5), maximum = TRUE)$objective
}

case <- function(name, clusters, size, sd, effect, end) {
  d <- simulate(clusters, size, sd, effect, end)
  maximum <- function(terms) {
    if (sd > 0) return(frailty_maximum(terms, d))
    coxph(reformulate(terms, "Surv(time, event)"), d)$loglik[2]
  }
  z <- sqrt(2 * (maximum(c("arm", "x")) - c(maximum("x"), maximum("arm"))))
  formula <- paste("Surv(time, event) ~ arm + x", if (sd > 0) "+ (1 | id)")
  list(name = name, formula = formula, data = d, z = z)
}

cases <- list(
  case("many events", 100, 1, 0, 0.8, 2),
  case("few events", 200, 1, 0, 2.5, 0.01),
  case("sd 0.5", 50, 4, 0.5, 0.7, 2),
  case("sd 2", 50, 4, 2, 2, 2),
  case("sd 4", 50, 4, 4, 3.5, 5),
  case("sd 1, few events", 60, 4, 1, 2.5, 0.008)
)
jsonlite::write_json(cases, "cox_ratios.json", dataframe = "columns", auto_unbox = TRUE, digits = 6)
