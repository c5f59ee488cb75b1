# Writes robust.json: a simulated study, and R's estimates with robust errors.
# Run it in this folder. It needs sandwich, survey, survival, MASS and jsonlite.
library(sandwich)
library(survey)
library(survival)

set.seed(1)
n <- 900
d <- data.frame(x = round(rnorm(n), 3), site = rep(1:150, each = 6), set = rep(1:300, each = 3))
d$arm <- d$site %% 2
d$w <- round(exp(0.5 * d$x + rnorm(n, sd = 0.5)), 3)
linear <- 0.5 * d$x + 0.4 * d$arm + 0.6 * rnorm(150)[d$site]
d$y <- round(linear + rnorm(n) * (0.5 + d$arm), 3)
d$case <- as.integer(rlogis(n, linear - 1.5) > 0)
d$count <- rnbinom(n, mu = exp(linear), size = 2)
d$cost <- round(rgamma(n, 3, 3 / exp(linear)), 3) + 0.001
d$grade <- findInterval(rlogis(n, linear), c(-1, 0, 1.5))
d$time <- round(rexp(n, exp(linear)), 1) + 0.1
d$event <- rbinom(n, 1, 0.8)
d$first <- as.integer(ave(linear - log(rexp(n)), d$set, FUN = function(z) z == max(z)))

found <- function(fit, covariance = vcov(fit)) {
  list(estimates = unname(coef(fit)[c("x", "arm")]), errors = unname(sqrt(diag(covariance))[c("x", "arm")]))
}
clustered <- function(fit) found(fit, vcovCL(fit, cluster = d$site, type = "HC0"))
design <- svydesign(~site, weights = ~w, data = d)
replicated <- as.svrepdesign(design, type = "JK1")
counts <- glm(count ~ x + arm, poisson, d)
risks <- glm(case ~ x + arm, poisson, d)
matched <- clogit(first ~ x + strata(set) + cluster(site), d, method = "efron")
results <- list(
  "gaussian, clusters" = clustered(lm(y ~ x + arm, d)),
  "gaussian, survey" = found(svyglm(y ~ x + arm, design)),
  "binomial, survey" = found(svyglm(case ~ x + arm, design, family = quasibinomial())),
  "poisson, rows" = found(counts, vcovHC(counts, "HC3")),
  # Here a few heavy rows have much leverage, which only the jackknife allows for.
  "poisson, survey" = found(svyglm(count ~ x + arm, replicated, family = quasipoisson())),
  "risk ratio, rows" = found(risks, vcovHC(risks, "HC3")),
  "negativebinomial, clusters" = clustered(MASS::glm.nb(count ~ x + arm, d)),
  "gamma, clusters" = clustered(glm(cost ~ x + arm, Gamma("log"), d)),
  "ordinal, survey" = found(svyolr(factor(grade) ~ x + arm, design)),
  "cox, rows" = found(coxph(Surv(time, event) ~ x + arm, d, robust = TRUE)),
  "cox, clusters" = found(coxph(Surv(time, event) ~ x + arm, d, cluster = site)),
  "cox, survey" = found(coxph(Surv(time, event) ~ x + arm, d, weights = w, cluster = site)),
  "matched, clusters" = list(estimates = I(unname(coef(matched))), errors = I(sqrt(c(vcov(matched)))))
)
jsonlite::write_json(list(data = d, results = results), "robust.json", dataframe = "columns", digits = 6)
