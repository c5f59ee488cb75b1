# Writes r_expressions.json: Rscript r_expressions.R > r_expressions.json
# Each term's rows and columns from model.matrix. As in groupshrink, a term is evaluated once to
# find its complete rows, and then learned from those.
library(splines)
library(jsonlite)
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(11)
n <- 16
gappy <- function(v, count = 3) replace(v, sample(n, count), NA)
d <- data.frame(
  x = round(runif(n, 1, 20), 2), z = round(rnorm(n), 3), k = sample(rep(c(1:5, 10), length.out = n)),
  v = c(0.15, 0.25, 0.35, 0.45, 0.65, 1.15, 2.45, 2.5, -0.5, -1.5, -2.675, 1.005, 1000, 0.3, 125, 8),
  a = gappy(round(runif(n, 1, 9), 1)), b = gappy(round(rnorm(n), 2)), j = gappy(sample(-2:4, n, TRUE)),
  on = rep(c(TRUE, FALSE), n / 2), ok = gappy(runif(n) > 0.4),
  g = rep(c("b", "a", "c"), length.out = n), h = gappy(rep(c("u", "v"), each = n / 2)),
  day = as.Date("2021-02-20") + sample(40, n), end = gappy(as.Date("2021-06-01") + sample(90, n))
)
d$f <- factor(d$g, c("unused", "c", "a", "b"))

fill <- function(forms, values) c(outer(forms, values, Vectorize(function(f, v) gsub("@", v, f))))
unary <- c(
  "exp", "expm1", "abs", "sign", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "asinh", "floor",
  "ceiling", "trunc", "round", "as.numeric", "as.integer", "is.na", "is.finite"
)
positive <- c("log", "log2", "log10", "log1p", "sqrt")
summaries <- c("mean", "median", "min", "max", "sum", "sd", "var", "IQR")
listed <- c(
  fill(paste0(unary, "(@)"), c("b", "ok")), fill(paste0(positive, "(@)"), c("a", "on + k")),
  fill("ifelse(on, @(a), 0)", c(positive, "round", "as.numeric", "as.integer", "floor")),
  fill("ifelse(is.na(a), @(a, na.rm=TRUE), a)", summaries), fill("I(x / @(j, na.rm=TRUE))", summaries[-2]),
  fill(c("round(v, @)", "signif(v, @ + 2)", "round(v * 7, digits=@)"), -1:2),
  fill("I(x - quantile(a, 0.3, na.rm=TRUE, type=@))", 1:9),
  fill("C(factor(k), @)", c("contr.sum", "contr.helmert", "contr.poly", "contr.treatment", "contr.SAS",
    "sum", "helmert", "poly", "'contr.sum'", "contr.sum(6)", "contr.treatment(6, base=3)", "base=2")),
  fill("cut(x, seq(@))", c("0, 20, by=5", "0, 21, length.out=4", "from=20, to=0, by=-10", "by=7, to=21, from=0")),
  fill("I(k %in% @)", c("1:3", "3:1", "-1:2", "2^1:4", "c(1:2, 10)", "seq(2)", "seq(1, 9, 2)", "(1:16 * 2)",
    "2", "(1:2 + 1)", "1:2 + 1", "range(k)", "c(1, 2) == TRUE", "c(1L, 4L) * x")),
  "asin(tanh(z))", "acos(sin(z))", "atanh(sin(z))", "log(a, 3)", "floor(log(abs(v), 10))", "log(k, base=2)",
  "I(x / sum(z, k))", "I(x - max(z, k, 3))", "I(x - mean(v, trim=0.2))", "I(x / length(x))", "I(x * mean(on))",
  "I(x > median(x))", "I(k >= quantile(k, 0.6))", "I(v %% 0.1)", "I(v %/% 0.1)", "I(j %% -3)", "I(j %/% 2)",
  "I(2 * -k %% 3)", "I(10 * x %/% 2)", "I(x / k %% 7)", "I(-k %/% 2^2)", "I(2^-k)", "I(-z^2)", "I(k^2^0.5)",
  "I(on == k %in% c(1, 2))", "I(!k %in% 1:2)", "I(x * !on)", "I(1 + !on + 1 & z > 0)", "I(on == !ok)",
  "I(ok | on)", "I(ok & on)", "I(a > 5 | b > 0)", "I(a > 5 & b > 0)", "ifelse(on | NA, x, 0)", "xor(ok, on)", "I(on + ok)",
  "I(j %in% c(1, NA))", "I(h %in% c('u', NA))", "I(on %in% 1)", "I(g %in% c('a', 'c'))", "I(g > 'a')",
  "I(h != 'u')", "I(f == 'a')", "I(f == g & on)", "pmin(a, 5)", "pmax(a, b, 2)", "pmin(a, b, na.rm=TRUE)",
  "pmax(a, 4, na.rm=TRUE)", "pmax(ok, on)", "ifelse(on, pmin(a, 5), pmax(b, 0))", "ifelse(j, x, z)",
  "ifelse(ok, a, b)", "ifelse(on, ok, FALSE)", "ifelse(z > 1, NA, x)", "ifelse(z > 1, NA, g)", "ifelse(on, h, 'w')",
  "ifelse(on, g, NA_character_)", "ifelse(z > 1, NA, ifelse(x > 10, 'a', 'b'))", "ifelse(on, TRUE, 'no')",
  "ifelse(z > 0, log(z), 0)", "ifelse(z > 0, log(z) > -1, FALSE)", "I(ifelse(z > 1, NA, x) > 9)",
  "ifelse(on, cut(a, c(0, 5, 9), labels=FALSE), 0)", "ifelse(is.na(h), 'none', h)", "sqrt(ifelse(on, a, 1))",
  "ifelse(test=on, no=x, yes=b)", "factor(ifelse(on, j, 9))", "ifelse(on, as.character(h), 'w')",
  "cut(a, c(0, 3, 6, 9))", "cut(x, c(20, 0, 9))", "cut(k, c(1, 3, 10), right=FALSE)", "cut(x, 3)",
  "cut(k, c(1, 3, 10), right=FALSE, include.lowest=TRUE)", "cut(k, c(1, 3, 10), include.lowest=TRUE)",
  "cut(z, quantile(z), include.lowest=TRUE)", "cut(a, quantile(a, 0:3 / 3, na.rm=TRUE), include.lowest=TRUE)",
  "cut(x, c(-Inf, median(x), Inf), c('low', 'high'))", "cut(k, c(0, 2, 4, 10), labels=c('out', 'in', 'out'))",
  "cut(v, seq(-3, 3, 0.15), labels=FALSE)", "as.character(k)", "as.character(ok)", "I(as.character(k) == '10')",
  "as.numeric(as.character(factor(j)))", "factor(j)", "as.factor(ok)", "factor(k, levels=c(10, 5:1))",
  "factor(f, labels=c('C', 'A', 'B'))", "factor(g, ordered=TRUE)", "ordered(k)", "as.ordered(g)",
  "ordered(g, levels=c('c', 'a', 'b'))", "relevel(f, 3)", "relevel(factor(f), 2)", "relevel(as.factor(f), 4)",
  "relevel(relevel(f, 'b'), 3)", "relevel(factor(ok), 'TRUE')", "relevel(factor(k), ref='10')",
  "0 + C(factor(g), contr.sum)", "poly(x, z, degree=2)", "poly(x, z, k, degree=2, raw=TRUE)", "poly(x, z)",
  "bs(x, df=4, Boundary.knots=range(x))", "ns(x, knots=quantile(x, 1:2 / 3), Boundary.knots=range(x, 0))",
  "scale(a)", "scale(x, center=min(x), scale=IQR(x))", "x %in% (z + k)", "(x + z) %in% k", "x %in% z:k",
  "x * z %in% k", "x:v %in% (z + k)", "(x + z) / k", "x %in% (z * k)",
  "as.numeric(day)", "as.integer(end)", "as.numeric(end - day)", "as.numeric(day - min(day))",
  "as.numeric(day - as.Date('2021-01-01'))", "I(day > as.Date('10/03/2021', format='%d/%m/%Y'))",
  "I(day >= '2021-03-10')", "as.numeric(difftime(end, day, units='weeks'))", "I(day > median(day))",
  "as.numeric(end - day, units='hours')", "ifelse(on, as.numeric(end), 0)", "is.na(end)",
  "as.numeric(pmin(end, as.Date('2021-07-01')) - day)", "as.numeric(pmin(end, day + (end - day), na.rm=TRUE))"
)

# Operators are joined with no brackets, so that their precedence is tested.
pick <- function(v) v[sample(length(v), 1)]
number <- function(depth) {
  if (!depth) return(pick(c("x", "z", "k", "a", "b", "j", "on", "ok", "2", "3", "0.5")))
  one <- number(depth - 1)
  other <- number(sample(depth, 1) - 1)
  switch(pick(c(1, 2, 1:7)),
    paste(one, pick(c("+", "-", "*")), other),
    paste(one, pick(c("/", "%%", "%/%")), pick(c("x", "k", "a", "3", "-2", "0.5", "k^2"))),
    sprintf(pick(c("-%s", "(%s)", "%s^2")), one),
    sprintf("%s(%s)", pick(c("abs", "floor", "round", "tanh", "as.numeric")), one),
    sprintf("%s(%s, %s%s)", pick(c("pmin", "pmax")), one, other, pick(c("", ", na.rm=TRUE"))),
    sprintf("ifelse(%s, %s, %s)", condition(depth - 1), one, other),
    sprintf("%s - %s(%s, na.rm=TRUE)", one, pick(summaries), pick(c("a", "b", "j", "x")))
  )
}
condition <- function(depth) {
  if (!depth) return(pick(c("on", "ok", "is.na(a)", "g == 'a'", "h != 'u'", "k %in% 2:4", "z > 0")))
  switch(pick(c(1, 1:3)),
    paste(number(depth - 1), pick(c("<", "<=", ">", ">=", "==", "!=")), number(1)),
    paste(condition(depth - 1), pick(c("&", "|")), condition(depth - 1)),
    paste0("!", condition(depth - 1))
  )
}
wrapped <- function(kind, count) unique(sprintf("I(%s)", replicate(count, kind(3))))
generated <- c(wrapped(number, as.integer(Sys.getenv("COUNT", 150))), wrapped(condition, 60))

# R's ifelse gives a single value for a condition that reads no column: a documented difference.
has_fixed_condition <- function(e) {
  is.call(e) && ((identical(e[[1]], quote(ifelse)) && !length(all.vars(e[[2]]))) ||
    any(vapply(as.list(e), has_fixed_condition, NA)))
}

result <- function(term) {
  if (has_fixed_condition(str2lang(term))) return()
  formula <- terms(as.formula(paste("~", term)), keep.order = TRUE)
  raw <- model.frame(formula, d, na.action = na.pass)
  rows <- which(complete.cases(raw))
  used <- if (length(rows) < n && !grepl("cut\\(a, q|scale|na.rm", term)) d else d[rows, ]
  X <- model.matrix(formula, model.frame(formula, used, drop.unused.levels = TRUE))
  X <- X[, colnames(X) != "(Intercept)", drop = FALSE]
  undefined <- is.numeric(raw[[1]]) && any(is.nan(raw[[1]]))
  if (undefined || nrow(X) != length(rows) || !all(is.finite(X)) || any(apply(X, 2, sd) < 1e-9)) return()
  toJSON(list(term = unbox(term), rows = rows - 1, columns = t(unname(X))), digits = I(12))
}
attempt <- function(term) tryCatch(suppressWarnings(result(term)), error = function(e) NULL)
found <- lapply(c(listed, generated), attempt)
message("No usable result: ", paste(listed[sapply(found[seq_along(listed)], is.null)], collapse = "; "))
cat(sprintf('{"data":%s,"terms":[\n%s\n]}\n', toJSON(d, dataframe = "columns", na = "null", digits = NA),
  paste(unlist(found), collapse = ",\n")))
