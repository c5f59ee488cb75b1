# Writes emmeans.json: public data, and emmeans' adjusted means and contrasts with proportional weights.
# Run it in this folder. It needs MASS, lme4, emmeans and jsonlite.
suppressMessages({library(MASS); library(lme4); library(emmeans); library(jsonlite)})

data <- list(
  birthwt = transform(birthwt, race = c("a", "b", "c")[race])[c("bwt", "low", "race", "smoke", "lwt")],
  chicks = transform(as.data.frame(ChickWeight), Chick = as.character(Chick), Diet = paste0("d", Diet)),
  ships = subset(ships, service > 0, c(type, period, service, incidents))
)
rows <- function(x, ...) {
  x <- as.data.frame(confint(x, ...))
  first <- which(names(x) == "SE") - 1
  setNames(x[first + c(0, 1, 3, 4)], c("mean", "sd", "lower", "upper"))
}
grid <- function(fit, specs, ...) suppressMessages(emmeans(fit, specs, weights = "proportional", ...))
tukey <- function(means) contrast(means, "revpairwise")

linear <- lm(bwt ~ race * smoke + lwt, data$birthwt)
logged <- lm(log(bwt) ~ race + smoke + lwt, data$birthwt)
logistic <- glm(low ~ smoke * lwt + race, binomial, data$birthwt)
rates <- glm(incidents ~ type + offset(log(service)), poisson, data$ships)
mixed <- lmer(weight ~ Diet * Time + (1 | Chick), data$chicks)
variances <- as.data.frame(VarCorr(mixed))$vcov
values <- list(
  means = rows(grid(linear, "race")),
  cells = rows(grid(linear, c("smoke", "race"))),
  pairs = rows(tukey(grid(linear, "race"))),
  geometric = rows(tukey(grid(logged, "smoke")), type = "response"),
  odds = rows(tukey(grid(logistic, ~ smoke | lwt, at = list(lwt = c(110, 140)))), type = "response"),
  risks = rows(grid(logistic, "smoke", counterfactuals = "smoke")),
  rates = rows(grid(rates, "type", offset = 0), type = "response"),
  last_visit = rows(grid(mixed, "Diet", at = list(Time = 21), lmer.df = "asymptotic")),
  icc = variances[1] / sum(variances), sigma = sigma(mixed)
)
write_json(list(data = data, values = values), "emmeans.json", dataframe = "columns", digits = 8, auto_unbox = TRUE)
