# SKAT's tests of the p53 study's gene sets, under a linear kernel on standardised genes.
# Run it from this folder: Rscript skat.R
library(SKAT)
library(jsonlite)
set.seed(1)

study <- read.csv("../../datasets/p53.csv.gz", check.names = FALSE)
lines <- strsplit(readLines("../../datasets/p53_pathways.gmt"), "\t")
sets <- lapply(lines, function(line) intersect(line[-(1:2)], names(study)))
names(sets) <- sapply(lines, `[`, 1)
genes <- scale(log(study[, -1]))

pvalues <- function(null, X, sets) {
  lapply(sets, function(set) {
    SKAT(X[, set], null, kernel = "linear", is_check_genotype = FALSE, max_maf = Inf)$p.value
  })
}
mutated <- study$mutated
found <- list(
  p53 = pvalues(SKAT_Null_Model(mutated ~ 1, out_type = "D", Adjustment = FALSE), genes, sets),
  p53_adjusted = pvalues(SKAT_Null_Model(mutated ~ 1, out_type = "D"), genes, sets)
)

# With 574 people, SKAT's large-sample law holds. Each set is a run of 25 SNPs.
snps <- as.matrix(read.csv("../../datasets/genotypes.csv.gz")[, 1:500])
snps <- scale(apply(snps, 2, function(x) replace(x, is.na(x), mean(x, na.rm = TRUE))))
runs <- split(colnames(snps), paste0("run", rep(0:19, each = 25)))
age <- round(rnorm(574), 3)
signal <- 0.5 * age + 0.12 * snps[, 110] + 0.1 * snps[, 360]
y <- round(signal + rnorm(574), 3)
ill <- rbinom(574, 1, plogis(2 * signal))
found$people <- list(age = age, y = y, ill = ill)
found$gaussian <- pvalues(SKAT_Null_Model(y ~ age, out_type = "C"), snps, runs)
found$binomial <- pvalues(SKAT_Null_Model(ill ~ age, out_type = "D", Adjustment = FALSE), snps, runs)
write_json(found, "skat.json", auto_unbox = TRUE, digits = I(5))
