# Writes mice.json: three data sets with gaps, and mice's pooled fits. Run it in this folder.
# mice needs the packages mitml and nnet here.
#
# airquality: New York State Department of Conservation and the National Weather Service.
# birthwt: Baystate Medical Center (Hosmer and Lemeshow, 1989). Its gaps are made here.
# lung: North Central Cancer Treatment Group (Loprinzi and others, 1994).
suppressMessages({
  library(mice)
  library(survival)
})
set.seed(1)
imputations <- 200

pooled <- function(data, family, response, terms, fit, unused = character()) {
  predictors <- make.predictorMatrix(data)
  predictors[, unused] <- 0
  imputed <- mice(data, m = imputations, maxit = 6, predictorMatrix = predictors, printFlag = FALSE)
  frames <- complete(imputed, "all")
  fits <- function(kept) as.mira(lapply(frames, function(each) fit(reformulate(kept, response), each)))
  full <- fits(terms)
  table <- pool(full)$pooled
  list(
    family = family,
    formula = paste(response, "~", paste(terms, collapse = " + ")),
    data = data[setdiff(names(data), "hazard")],
    levels = lapply(Filter(is.factor, data), levels),
    imputations = imputations,
    names = as.character(table$term),
    estimate = table$estimate,
    se = sqrt(table$t),
    fmi = table$fmi,
    between = table$b,
    d1 = sapply(terms, function(term) {
      D1(full, fits(setdiff(terms, term)), dfcom = table$dfcom[1])$result[1, "P(>F)"]
    }, simplify = FALSE)
  )
}

air <- with(airquality, data.frame(
  temp = Temp, ozone = Ozone, solar = Solar.R, wind = Wind, month = factor(month.abb[Month], month.abb[5:9])
))

births <- with(MASS::birthwt, data.frame(
  low, age, lwt, race = factor(race, labels = c("white", "black", "other")),
  smoke = factor(smoke, labels = c("no", "yes")), ui
))
for (name in c("lwt", "race", "smoke")) {
  births[runif(nrow(births)) < ifelse(births$low == 1, 0.3, 0.15), name] <- NA
}

cancer <- with(lung, data.frame(
  time, event = status - 1, age, sex = factor(sex, labels = c("male", "female")),
  ecog = factor(pmin(ph.ecog, 2), labels = c("none", "mild", "bed")),
  karno = pat.karno, calories = meal.cal, loss = wt.loss
))
cancer$hazard <- nelsonaalen(cancer, time, event)

results <- list(
  airquality = pooled(air, "gaussian", "temp", names(air)[-1], function(f, d) lm(f, d)),
  birthwt = pooled(births, "binomial", "low", names(births)[-1], function(f, d) glm(f, binomial, d)),
  lung = pooled(cancer, "cox", "Surv(time, event)", names(cancer)[3:8], function(f, d) coxph(f, d), "time")
)
jsonlite::write_json(results, "mice.json", dataframe = "columns", na = "null", digits = 8, auto_unbox = TRUE)
