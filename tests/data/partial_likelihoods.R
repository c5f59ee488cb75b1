# Writes partial_likelihoods.json: Rscript partial_likelihoods.R
# infert is from Trichopoulos and others (1976), and veteran from Kalbfleisch and Prentice (1980),
# both as R has them.
library(survival)

described <- function(fit) {
  known <- !is.na(coef(fit))
  list(coef = unname(coef(fit)[known]), se = unname(sqrt(diag(vcov(fit)))[known]))
}
sets <- infert[c("case", "spontaneous", "induced", "stratum")]
lung <- with(veteran, data.frame(
  time, status, karno, arm = c("standard", "test")[trt], cell = as.character(celltype)
))
halves <- survSplit(Surv(time, status) ~ ., lung, cut = 90, episode = "period")
by_period <- coxph(Surv(tstart, time, status) ~ karno + karno:I(period == 2), halves)
halves$late <- halves$karno * (halves$period == 2)
path <- data.frame(
  tstart = c(0, 90), time = c(90, 999), status = 0, karno = 70, late = c(0, 70), id = 1
)
curve <- survfit(coxph(Surv(tstart, time, status) ~ karno + late, halves), path, id = id)

jsonlite::write_json(list(
  infert = sets, veteran = lung,
  matched = described(clogit(case ~ spontaneous + induced + strata(stratum), sets)),
  by_cell = described(coxph(Surv(time, status) ~ karno + arm * cell + strata(cell), lung)),
  by_period = described(by_period),
  survival = summary(curve, times = c(30, 90, 200))$surv
), "partial_likelihoods.json", dataframe = "columns", digits = 8)
