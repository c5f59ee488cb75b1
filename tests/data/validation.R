# Writes validation.json: predictions, and their scores by the survival package.
# Run it in this folder. It needs survival and jsonlite. The data are lung (Loprinzi and others,
# 1994) and heart (Crowley and Hu, 1977).
library(survival)

d <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog")])
d$time <- 10 * ceiling(d$time / 10) # so that events tie with each other, and with censoring
d$event <- d$status - 1
fit <- coxph(Surv(time, event) ~ age + sex + ph.ecog, d[c(TRUE, FALSE), ])
new <- d[c(FALSE, TRUE), ]
new$linear <- unname(predict(fit, new))
new$w <- 1 + new$age %% 3
times <- c(185, 365)
risks <- 1 - unname(t(summary(survfit(fit, new), times = times)$surv))

both <- function(x) c(unname(coef(x)), sqrt(vcov(x)))
scores <- function(formula, data, ...) {
  list(
    concordance = both(do.call(concordance, list(formula, data, reverse = TRUE, ...))),
    calibration_slope = both(do.call(coxph, list(formula, data, ...)))
  )
}
new$row <- seq_len(nrow(new))
heart$linear <- unname(predict(coxph(Surv(start, stop, event) ~ age + transplant, heart)))
curve <- summary(survfit(Surv(time, event) ~ 1, new), times = times)
inverse <- rttright(Surv(time, event) ~ 1, new, times = times)
died <- outer(new$time, times, "<=") * new$event
results <- list(
  plain = scores(Surv(time, event) ~ linear, new, cluster = new$row),
  strata = scores(Surv(time, event) ~ linear + strata(sex), new, cluster = new$row),
  weights = scores(Surv(time, event) ~ linear, new, cluster = new$row, weights = new$w),
  split = scores(Surv(start, stop, event) ~ linear, heart, cluster = heart$id),
  brier = unname(colSums(inverse * (died - risks)^2) / colSums(inverse)),
  survival = curve$surv,
  survival_errors = curve$std.err
)
saved <- list(
  lung = new[c("time", "event", "sex", "linear", "w")], times = times, risks = risks,
  heart = heart[c("start", "stop", "event", "id", "linear")], results = results
)
jsonlite::write_json(saved, "validation.json", dataframe = "columns", digits = 10)
