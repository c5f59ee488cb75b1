"""The works that the methods paragraphs cite, by their names in the text."""

SOURCES = {
    "Pustejovsky and Tipton, 2018": "Pustejovsky, J. E. and Tipton, E. (2018). Small-sample "
    "methods for cluster-robust variance estimation and hypothesis testing in fixed effects "
    "models. Journal of Business and Economic Statistics.",
    "Zou, 2004": "Zou, G. (2004). A modified Poisson regression approach to prospective studies "
    "with binary data. American Journal of Epidemiology.",
    "Bartlett et al., 2015": "Bartlett, J. W., Seaman, S. R., White, I. R. and Carpenter, J. R. "
    "(2015). Multiple imputation of covariates by fully conditional specification: accommodating "
    "the substantive model. Statistical Methods in Medical Research.",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society, Series B, 57, 289-300.",
    "Goeman et al., 2004": "Goeman, J. J., van de Geer, S. A., de Kort, F. and van Houwelingen, "
    "H. C. (2004). A global test for groups of genes: testing association with a clinical outcome. "
    "Bioinformatics, 20, 93-99.",
    "Liu and Xie, 2020": "Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test "
    "with analytic p-value calculation under arbitrary dependency structures. Journal of the "
    "American Statistical Association, 115, 393-402.",
    "Hahn and Carvalho, 2015": "Hahn, P. R. and Carvalho, C. M. (2015). Decoupling shrinkage and "
    "selection in Bayesian linear models: a posterior summary perspective. Journal of the American "
    "Statistical Association, 110, 435-448.",
    "Huang and Wand, 2013": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative "
    "prior distributions for covariance matrices. Bayesian Analysis, 8, 439-452.",
    "Li, Raghunathan and Rubin, 1991": "Li, K. H., Raghunathan, T. E. and Rubin, D. B. (1991). "
    "Large-sample significance levels from multiply imputed data using moment-based statistics and "
    "an F reference distribution. Journal of the American Statistical Association.",
    "White and Royston, 2009": "White, I. R. and Royston, P. (2009). Imputing missing covariate "
    "values for the Cox model. Statistics in Medicine.",
    "Nishimura and Suchard, 2023": "Nishimura, A. and Suchard, M. A. (2023). Shrinkage with "
    "shrunken shoulders: Gibbs sampling shrinkage model posteriors with guaranteed convergence "
    "rates. Bayesian Analysis, 18, 367-390.",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, "
    "P.-C. (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis.",
    "Xu et al., 2017": "Xu, Z., Schmidt, D. F., Makalic, E., Qian, G. and Hopper, J. L. (2017). "
    "Bayesian sparse global-local shrinkage regression for selection of grouped variables. "
    "arXiv:1709.04333.",
}
