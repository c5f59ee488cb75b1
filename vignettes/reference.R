# The values from R that the vignettes quote.
#
#     Rscript vignettes/reference.R > vignettes/reference.txt

suppressMessages({
  library(survival)
  library(mgcv)
  library(lme4)
})
heading <- function(text) cat("\n##", text, "\n")
cat(R.version.string, "\n")
for (name in c("survival", "mgcv", "lme4")) cat(name, packageDescription(name)$Version, "\n")

heading("lowweight: glm's odds ratio for smoking, and the average risks")
births <- MASS::birthwt
fit <- glm(low ~ smoke + age + lwt + factor(race) + I(ptl > 0) + ht + ui + ftv, binomial, births)
print(round(exp(c(coef(fit)["smoke"], confint.default(fit)["smoke", ])), 2))
risk <- sapply(0:1, function(x) mean(predict(fit, transform(births, smoke = x), type = "response")))
print(round(c(risk = risk, difference = diff(risk), ratio = risk[2] / risk[1]), 2))

heading("breastcancer: mgcv's smooths, and its hazard ratio for hormone therapy")
women <- transform(gbsg, log_pgr = log1p(pgr), er_positive = as.integer(er >= 10))
fit <- gam(
  cbind(rfstime, er_positive + 1) ~
    hormon + s(age) + meno + s(size) + factor(grade) + s(nodes) + s(log_pgr),
  cox.ph, women, weights = status, method = "REML"
)
print(round(summary(fit)$s.table, 4))
print(round(exp(coef(fit)["hormon"] + c(0, -1.96, 1.96) * summary(fit)$se["hormon"]), 2))

heading("breastcancer: coxph's likelihood ratio tests of the interactions")
main <- coxph(
  Surv(rfstime, status) ~ hormon + splines::ns(age, 4) + meno + size + factor(grade) +
    log(nodes) + log_pgr + strata(er_positive),
  women
)
terms <- paste0("hormon:", c("meno", "er_positive", "log_pgr", "factor(grade)"))
add <- function(these) update(main, paste(". ~ . +", paste(these, collapse = " + ")))
p <- function(small, large) round(anova(small, large)[2, 4], 3)
print(cbind(
  alone = sapply(terms, function(term) p(main, add(term))),
  together = sapply(terms, function(term) p(add(setdiff(terms, term)), add(terms)))
))
cat("all four at once:", p(main, add(terms)), "\n")

heading("breastcancer: tests of proportional hazards")
print(round(cox.zph(main)$table, 3))

heading("sleep: lmer's REML estimates, with 95% profile intervals")
days <- transform(subset(sleepstudy, Days >= 2), nights = Days - 2)
fit <- lmer(Reaction ~ nights + (nights | Subject), days)
spread <- as.data.frame(VarCorr(fit), order = "lower.tri")$sdcor
intervals <- suppressMessages(confint(fit, oldNames = FALSE))
print(round(cbind(estimate = c(spread, fixef(fit)), intervals), 2))

heading("sleep: each subject's slope")
print(round(setNames(coef(fit)$Subject$nights, levels(days$Subject)), 1))
