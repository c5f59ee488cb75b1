# Writes more_r_bases.json: Rscript more_r_bases.R > more_r_bases.json
library(splines)
x <- c(-3.2, -1, 0, 0, 0.5, 1.25, 2, 2, 2, 3.5, 4.75, 6, 8.5, 9, 13)
new_x <- c(-6, -3.2, 1, 13, 20)
calls <- c(
  "poly(x, 6)", "poly(x, degree=1)", "ns(x)", "ns(x, 2)", "ns(x, 4)", "ns(x, df=6)",
  "ns(x, df=4, intercept=TRUE)", "ns(x, df=3, Boundary.knots=c(0, 9))",
  "bs(x, 6, degree=1)", "bs(x, df=6, intercept=TRUE)", "bs(x, df=5, Boundary.knots=c(-5, 15))",
  "ns(x, knots=quantile(x, c(0.25, 0.75)))", "scale(x, center=FALSE)", "scale(x, center=2, scale=4)",
  "log(x + 10, 2)", "log(x + 10, base=10)"
)
row <- function(v) paste0("[", paste(sprintf("%.15g", v), collapse = ","), "]")
rows <- function(m) paste0("[", paste(apply(as.matrix(m), 1, row), collapse = ","), "]")
entries <- sapply(calls, function(call) {
  frame <- model.frame(as.formula(paste("~", call)), data.frame(x))
  new <- suppressWarnings(model.frame(terms(frame), data.frame(x = new_x)))
  sprintf('{"call":"%s","train":%s,"new":%s}', call, rows(frame[[1]]), rows(new[[1]]))
})
cat(sprintf('{"x":%s,"new_x":%s,"bases":[\n%s\n]}\n', row(x), row(new_x), paste(entries, collapse = ",\n")))
