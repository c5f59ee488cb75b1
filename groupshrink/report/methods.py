"""The report's methods paragraphs, and their sources."""

from dataclasses import asdict

from groupshrink.fit.general import SLAB
from groupshrink.fit.records import Fit
from groupshrink.inference.diagnostics import check_convergence
from groupshrink.selection.criteria import HEURISTICS
from groupshrink.selection.sparse import Sparse
from groupshrink.selection.testing import why_untestable
from groupshrink.support.messages import counted

_SOURCES = {
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society, Series B.",
    "Hahn and Carvalho, 2015": "Hahn, P. R. and Carvalho, C. M. (2015). Decoupling shrinkage and "
    "selection in Bayesian linear models: a posterior summary perspective. Journal of the American "
    "Statistical Association.",
    "Huang and Wand, 2013": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative "
    "prior distributions for covariance matrices. Bayesian Analysis.",
    "Nishimura and Suchard, 2023": "Nishimura, A. and Suchard, M. A. (2023). Shrinkage with "
    "shrunken shoulders: Gibbs sampling shrinkage model posteriors with guaranteed convergence "
    "rates. Bayesian Analysis.",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, "
    "P.-C. (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis.",
    "Xu et al., 2017": "Xu, Z., Schmidt, D. F., Makalic, E., Qian, G. and Hopper, J. L. (2017). "
    "Bayesian sparse global-local shrinkage regression for selection of grouped variables. "
    "arXiv:1709.04333.",
}
_RULES = {
    "bic": "the Bayesian information criterion",
    "aic": "Akaike's information criterion",
    "aicc": "the corrected Akaike information criterion",
    "mmlu": "the minimum message length criterion",
    "varexp": "variance explained",
    "excerr": "excess error",
}


def _data(fit: Fit) -> list[str]:
    model, posterior, family = fit.model, fit.posterior, fit.model.family
    rows = posterior.rows or posterior.nobs
    counts = []
    if family.is_pointwise and posterior.nobs != rows:
        counts.append(counted(posterior.nobs, "trial" if family.has_trials else "observation"))
    if fit.events is not None:
        counts.append(counted(fit.events, "event"))
    described = f"the model {model.formula}" if model.formula else model.layout.response
    sentences = [
        f"We fitted a Bayesian {family.title} for {described} to "
        + counted(rows, "observation" if posterior.nobs == rows else "row")
        + f" ({', '.join(counts)})" * bool(counts)
        + f", after dropping {model.dropped:,} with missing values or no weight"
        * bool(model.dropped)
        + ", with a known offset" * model.offset_given
        + ".",
        family.describe_response(model.layout),
        family.description.format(**asdict(family)),
    ]
    if model.weighted and family.is_linear:
        sentences.append("Rows were weighted, with the weights taken as precisions.")
    if model.layout.strata:
        sentences.append(
            f"Each of {len(model.layout.strata):,} strata had its own baseline hazard."
        )
    return sentences


def _terms(fit: Fit) -> list[str]:
    layout, sentences = fit.model.layout, []
    if any(term.curve for term in layout.terms):
        sentences.append(
            "Each smooth was a natural cubic spline with knots at quantiles, split into two "
            "groups: its straight line, and its curve. A penalised curve had the penalty on its "
            "squared second derivative, with a group scale and no local scales."
        )
    # A fit from format 1 has interactions but no margins, and must not claim them.
    if fit.posterior.margins and any(len(term.variables) > 1 for term in layout.terms):
        sentences.append(
            "Before shrinkage, the columns of each interaction were replaced by their residuals "
            "on its lower-order terms; coefficients are reported for the original columns."
        )
    if layout.random:
        factors = "; ".join(
            f"{', '.join(term.columns)} by {term.name}, of {counted(len(term.levels), 'level')}"
            for term in layout.random
        )
        correlated = any(len(set(term.brackets)) < len(term.brackets) for term in layout.random)
        sentences.append(
            f"Normal random effects ({factors}) were in every model. On standardised slopes, their "
            "standard deviations had half-t priors with 2 degrees of freedom and scale "
            + ("sigma" if fit.posterior.has_sigma else "1")
            + ", and their correlations uniform priors" * correlated
            + " (Huang and Wand, 2013)."
        )
    return sentences


def _priors(fit: Fit) -> list[str]:
    model, penalized, prior, sentences = fit.model, fit.posterior.penalized, fit.model.prior, []
    if penalized.any():
        grouped = ["each term"] * bool(model.formula) + [
            f"{counted(len(groups), 'group')} at the level '{level}'"
            for level, groups in model.grouping.levels.items()
        ]
        local = f"{prior.local} local scales" if prior.local else "no local scales"
        scales = f"{prior.groups} group scales (for {' and '.join(grouped)}), " * bool(grouped)
        sentences.append(
            "Coefficients of the standardised predictors had a global-local shrinkage prior with "
            f"{scales}{local} and a half-Cauchy(0, {prior.global_scale:g}) global scale "
            "(Xu et al., 2017)."
        )
        if prior.automatic and prior.global_scale != 1:
            sentences.append(
                f"That scale was one over the {penalized.sum():,} penalised columns, which were "
                "more than twice the observations."
            )
    groups = model.grouping.groups("term", model.layout)
    if kept := ", ".join(group.name for group in groups if not group.penalized):
        flat = model.family.is_linear
        sentences.append(
            f"Flat priors were used for {kept}." if flat else f"We did not penalise {kept}."
        )
    if not model.family.is_linear:
        sentences.append(
            "The prior of every standardised coefficient, penalised or not, was multiplied by a "
            f"normal slab of standard deviation {SLAB**-0.5:g} (Nishimura and Suchard, 2023)."
        )
    return sentences + ["The intercept had a flat prior."] * model.layout.intercept


def _rule(selection: Sparse) -> str:
    model = selection.fit.model
    units = "Coefficients" if selection.level == "coef" else "Groups"
    units += f" at the level '{selection.level}'" * (selection.level not in ("term", "coef"))
    if len(selection.groups) < len(model.grouping.groups(selection.level, model.layout)):
        units += " within an earlier selection of groups"
    if selection.q is not None:
        return (
            f"{units} were selected from these p-values at a false discovery rate of "
            f"{selection.q:g} (Benjamini and Hochberg, 1995), and the posterior mean was projected "
            "on them."
        )
    start = (
        f"{units} were selected by decoupled shrinkage and selection (Hahn and Carvalho, 2015; "
        "Xu et al., 2017),"
    )
    if selection.criterion is None:
        return f"{start} with their number fixed at {selection.path.counts[selection.step]:,}."
    rule = f"{_RULES.get(selection.criterion, 'a criterion')} ({selection.criterion})"
    if selection.criterion in HEURISTICS:
        return (
            f"{start} as the smallest model whose 90% interval of {rule} held the full "
            "model's mean."
        )
    df = "posterior expected" if selection.df == "posterior" else "Yuan and Lin's"
    return f"{start} with {rule} and {df} degrees of freedom."


def _selection(selection: Sparse) -> list[str]:
    fit, sentences = selection.fit, []
    if selection.groups and not why_untestable(fit):
        law = "an F" if fit.posterior.has_sigma else "a chi-squared"
        sentences.append(
            f"Each group's p-value is the tail probability of {law} test in which the other groups "
            "kept their prior, averaged over posterior draws of the prior variances. Its error "
            "rate has been measured by simulation, and is not proved."
        )
    if not len(selection.candidates):
        return sentences
    sentences.append(_rule(selection))
    if fit.posterior.margins:
        sentences.append("An interaction or curve was selected only with its lower-order terms.")
    if not fit.model.is_normal:
        sentences.append(
            "Tests and selection used the linear model given by the Fisher information and the "
            "score at the posterior mean"
            + ", with the random effects integrated out" * bool(fit.model.layout.random)
            + "."
        )
    return sentences


def _computation(fit: Fit) -> list[str]:
    convergence, (chains, draws) = check_convergence(fit), fit.posterior.tau.shape
    ratio = fit.model.family.ratio_name
    return [
        f"We ran {counted(chains, 'chain')} of {draws:,} draws after {fit.warmup:,} of warm-up, "
        f"with groupshrink {fit.release} and seed {fit.seed}. Over the parameters checked, the largest R-hat was "
        f"{convergence.r_hat:.3f} and the smallest bulk effective sample size "
        f"{int(convergence.ess):,} (Vehtari et al., 2021).",
        "The chains had not converged." * bool(convergence.problem),
        "Estimates are posterior means with equal-tailed 95% credible intervals"
        + f"; {ratio}s are these exponentiated" * bool(ratio)
        + ".",
    ]


def methods(selection: Sparse, validation: str = "") -> list[str]:
    """Return the paragraphs, and then each source that they cite."""
    fit = selection.fit
    parts = (
        _data(fit) + _terms(fit) + _priors(fit),
        [*_selection(selection), validation],
        _computation(fit),
    )
    paragraphs = [text for part in parts if (text := " ".join(filter(None, part)))]
    return paragraphs + [full for name, full in _SOURCES.items() if name in " ".join(paragraphs)]
