# Writes survival_curves.json: survfit's curves and cox.zph's tests, for data that come with survival:
# veteran (Kalbfleisch and Prentice, 1980), lung (Loprinzi and others, 1994) and heart (Crowley and Hu, 1977).
# Run it in this folder. It needs survival and jsonlite.
suppressMessages({library(survival); library(jsonlite)})

data <- list(
  veteran = transform(veteran, celltype = as.character(celltype), trt = trt - 1),
  lung = na.omit(with(lung, data.frame(
    time, months = ceiling(time / 60) * 2, status = status - 1, age, female = sex - 1, ecog = ph.ecog
  ))),
  heart = transform(heart, transplant = as.integer(transplant == "1"))
)
data$split <- survSplit(Surv(time, status) ~ female + age, data$lung, cut = 200, episode = "period")
data$split <- transform(data$split, late = period - 1, period = c("early", "late")[period])
cases <- list(
  plain = list("lung", "Surv(time, status) ~ female + age + ecog", c(180, 365, 540), "female"),
  tied = list("lung", "Surv(months, status) ~ female + age + offset(ecog / 2)", c(6, 12, 18), "female"),
  factor = list("veteran", "Surv(time, status) ~ trt + karno + celltype + age", c(30, 90, 180), "trt"),
  strata = list("lung", "Surv(time, status) ~ age + ecog + strata(female)", c(180, 365, 540), "female"),
  intervals = list("heart", "Surv(start, stop, event) ~ age + surgery + transplant", c(50, 200), "surgery")
)

curves <- function(fit, new, times, ...) {
  found <- lapply(seq_len(nrow(new)), function(row) {
    each <- summary(survfit(fit, new[row, ], conf.type = "log-log", ...), times = times)
    data.frame(mean = c(each$surv), se = c(each$std.err), lower = c(each$lower), upper = c(each$upper))
  })
  do.call(rbind, found)
}
# Each person's survival and restricted mean with the variable set, averaged.
adjusted <- function(fit, people, variable, value, times) {
  people[[variable]] <- value
  rowMeans(sapply(seq_len(nrow(people)), function(row) {
    curve <- survfit(fit, people[row, ])
    area <- sapply(times, function(time) summary(curve, rmean = time)$table[["rmean"]])
    c(summary(curve, times = times)$surv, area)
  }))
}
values <- lapply(cases, function(case) {
  rows <- data[[case[[1]]]]
  times <- case[[3]]
  fit <- coxph(as.formula(case[[2]]), rows, model = TRUE)
  people <- if (case[[1]] == "heart") rows[rows$start == 0, ] else rows
  means <- sapply(0:1, function(value) adjusted(fit, people, case[[4]], value, times))
  tests <- sapply(c("km", "rank", "identity", "log"), simplify = FALSE, function(transform) {
    as.data.frame(cox.zph(fit, transform)$table)
  })
  list(
    data = case[[1]], formula = case[[2]], times = times, variable = case[[4]], tests = tests,
    curves = curves(fit, rows[c(1, 7, 20), ], times),
    given = curves(fit, rows[c(1, 7, 20), ], times[-1], start.time = times[1] + 0.5),
    adjusted = c(means[seq_along(times), ]),
    restricted = means[-seq_along(times), 2] - means[-seq_along(times), 1]
  )
})

# One man and one woman of 60, followed through both periods. Along such a path, survfit's standard
# errors are far from the bootstrap's (0.077 against 0.054), so the bootstrap's are kept.
path <- data.frame(
  id = c(1, 1, 2, 2), tstart = c(0, 200), time = c(200, 1000), status = 0, age = 60,
  female = c(0, 0, 1, 1), late = 0:1
)
along <- function(people) {
  rows <- survSplit(Surv(time, status) ~ female + age, people, cut = 200, episode = "late")
  rows$late <- rows$late - 1
  fit <- coxph(Surv(tstart, time, status) ~ age + female + I(female * late), rows, model = TRUE)
  summary(survfit(fit, path, id = id), times = c(180, 365, 540))$surv
}
set.seed(0)
again <- replicate(1000, along(data$lung[sample(nrow(data$lung), replace = TRUE), ]))
periods <- data.frame(
  mean = along(data$lung), se = apply(again, 1, sd),
  lower = apply(again, 1, quantile, 0.025), upper = apply(again, 1, quantile, 0.975)
)

write_json(
  list(data = data, cases = values, periods = periods), "survival_curves.json",
  dataframe = "columns", digits = 8, auto_unbox = TRUE
)
