"""The report's methods paragraphs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict

from groupshrink.design.records import INTERCEPT
from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.effects.smooth_verdicts import SHAPE_NOTE, smooth_shapes
from groupshrink.estimates.random_effects import intraclass_correlations
from groupshrink.families.responses import Response
from groupshrink.fit.general import SLAB
from groupshrink.fit.model import GIVEN
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import event_count, people_count
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.report.prose.footnotes import RULE_NAMES, why_dropped
from groupshrink.report.prose.imputation import imputation_methods
from groupshrink.report.prose.robust_errors import robust_methods
from groupshrink.report.prose.sources import SOURCES
from groupshrink.selection.criteria import COMBINED, DEFAULT_FDR, HEURISTICS
from groupshrink.selection.disagreement import accounted_for
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.methods import (
    LARGE,
    LIKELIHOOD_RATIO,
    VARIANCE_COMPONENT,
)
from groupshrink.significance.pvalues import group_tests
from groupshrink.support.messages import counted


def _strata_and_offsets(fit: Fit) -> tuple[str, str]:
    """Name the formula's strata, and what its offsets hold."""
    if not isinstance(encoder := fit.model.encoder, FormulaEncoder):
        return "", ""
    formula = encoder.formula
    offsets = [formula.factors[place].name for place in formula.offsets]
    offsets = [e[len("offset(") : -1] if e.startswith("offset(") else e for e in offsets]
    return ", ".join(formula.factors[place].name for place in formula.strata), " + ".join(offsets)


def _data(fit: Fit, label: Callable[[str], str]) -> list[str]:
    model, posterior, family = fit.model, fit.posterior, fit.model.family
    rows = posterior.row_count
    counts = []
    if not family.is_partial and posterior.nobs != rows:
        counts.append(
            counted(
                posterior.nobs, "trial" if family.response is Response.PROPORTION else "observation"
            )
        )
    if (people := people_count(fit)) not in (None, rows):
        counts.append(f"{people:,} people")
    if (events := event_count(fit)) is not None:
        counts.append(counted(events, "event"))
    described = f"the model {model.formula}" if model.formula else label(model.layout.response)
    size = counted(rows, "observation" if posterior.nobs == rows else "row")
    if counts:
        size += f" ({', '.join(counts)})"
    if model.dropped:
        size += f", after dropping {model.dropped:,} with {why_dropped(fit)}"
    return [
        f"We fitted a Bayesian {family.title} for {described} to {size}.",
        *_row_options(fit),
        family.describe_response(model.layout),
        family.description.format(**asdict(family)),
        *_structure(fit),
        *imputation_methods(fit, label),
        *robust_methods(fit, label),
        *(each.message for each in model.warnings if each.code != "weights_meaning"),
    ]


def _row_options(fit: Fit) -> Iterator[str]:
    """Say which rows counted, and how much."""
    model = fit.model
    if model.subset == GIVEN:
        yield "Only a chosen subset of the data's rows was used."
    elif model.subset:
        yield f"Only the subset of rows with {model.subset} was used."
    weights = f"The weights, {model.weights_column}," if model.weights_column else "The weights"
    if model.weighted and model.family.noise:
        yield f"{weights} were taken as precisions."
    elif model.weighted:
        yield f"{weights} were taken as numbers of trials."
    if model.freq_weights_name not in ("", GIVEN):
        yield f"Each row counted as often as its frequency weight, {model.freq_weights_name}."
    elif model.freq_weights_name:
        yield "Each row counted as often as its frequency weight."


def _structure(fit: Fit) -> Iterator[str]:
    """Describe the parts of the model that have no coefficients."""
    model, (strata, offsets) = fit.model, _strata_and_offsets(fit)
    if offsets:
        yield f"The linear predictor had the offset {offsets}."
    if model.offset_given:
        yield "An offset, given as numbers, was added to the linear predictor."
    count = len(model.layout.strata)
    if count and model.family.response is Response.MATCHED:
        yield f"The {count:,} matched sets were given by {strata}."
    elif count:
        yield f"Each of {count:,} strata, given by {strata}, had its own baseline hazard."
    if not model.is_centred:
        yield "The model had no intercept."


def _terms(fit: Fit, label: Callable[[str], str]) -> list[str]:
    layout, sentences = fit.model.layout, []
    if curves := [term.columns for term in layout.terms if term.curve]:
        sentences.append(
            "Each smooth was a natural cubic spline with knots at quantiles, split into two "
            "groups: its straight line, and its curve."
        )
    if any(fit.posterior.penalized[each].any() for each in curves):
        sentences.append(
            "A penalised curve had the penalty on its squared second derivative, with a group "
            "scale and no local scales."
        )
    has_products = any(len(term.variables) > 1 for term in layout.terms)
    if fit.posterior.margins and has_products and not fit.model.is_classical:
        sentences.append(
            "Before shrinkage, the columns of each interaction were replaced by their residuals "
            "on its lower-order terms; coefficients are reported for the original columns."
        )
        if layout.random and fit.procedure.generalised_margins:
            sentences.append(
                "Those residuals were by generalised least squares, under a pilot estimate of the "
                "random effects' covariance."
            )
    if layout.random:
        factors = "; ".join(
            f"{', '.join(map(label, term.columns))} by {label(term.name)}, of "
            f"{counted(len(term.levels), 'level')}"
            for term in layout.random
        )
        correlated = any(len(set(term.brackets)) < len(term.brackets) for term in layout.random)
        scale = "scale sigma" if fit.posterior.has_sigma else "scale 1"
        if fit.posterior.has_sigma and fit.procedure.mixture_of_scales:
            scale = "a scale of 1, 5 or 25 sigma with equal probability"
        if correlated:
            scale += ", and their correlations uniform priors"
        has_slopes = any(term.columns != [INTERCEPT] for term in layout.random)
        whose = "On standardised slopes, their" if has_slopes else "Their"
        sentences.append(
            f"Normal random effects ({factors}) were in every model. {whose} "
            f"standard deviations had half-t priors with 2 degrees of freedom and {scale} "
            "(Huang and Wand, 2013)."
        )
    return sentences


def _priors(fit: Fit, label: Callable[[str], str]) -> list[str]:
    model, penalized, prior, sentences = fit.model, fit.posterior.penalized, fit.model.prior, []
    if model.is_classical and model.family.noise:
        fitted = "least squares" if model.is_normal else "maximum likelihood"
        return [
            f"All coefficients had flat priors, so the estimates are in effect those of {fitted}."
        ]
    if model.is_classical:
        return [
            "Each standardised coefficient had a weak normal prior of standard deviation "
            f"{SLAB**-0.5:g}, and any intercept a flat one, so the estimates are close to those of "
            "maximum likelihood."
        ]
    grouped = ["each term"] if model.formula else []
    grouped += [
        f"{counted(len(groups), 'group')} at the level '{level}'"
        for level, groups in model.grouping.levels.items()
    ]
    local = f"{prior.local} local scales" if prior.local else "no local scales"
    scales = f"{prior.groups} group scales (for {' and '.join(grouped)}), " if grouped else ""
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
    groups = model.groups("term")
    if kept := ", ".join(label(group.name) for group in groups if not group.penalized):
        if model.family.noise:
            sentences.append(f"Flat priors were used for {kept}.")
        else:
            sentences.append(f"We did not penalise {kept}.")
    if not model.family.noise:
        sentences.append(
            "The prior of every standardised coefficient, penalised or not, was multiplied by a "
            f"normal slab of standard deviation {SLAB**-0.5:g} (Nishimura and Suchard, 2023)."
        )
    if model.layout.intercept:
        sentences.append("The intercept had a flat prior.")
    return sentences


def _rule(selection: Sparse) -> str:
    model = selection.fit.model
    units = "Coefficients" if selection.level == "coef" else "Groups"
    if selection.level not in ("term", "coef"):
        units += f" at the level '{selection.level}'"
    if len(selection.groups) < len(model.groups(selection.level)):
        units += " within an earlier selection of groups"
    if selection.criterion == COMBINED:
        overlap = ""
        if accounted_for(selection, selection.q or DEFAULT_FDR):
            overlap = (
                "A group was then left out if most of its effect lay in members that it shared "
                "with the kept groups, and its other members showed none. The rate was applied "
                "again without such groups. "
            )
        return (
            f"{units} were selected from these p-values at a false discovery rate of "
            f"{selection.q:g} (Benjamini and Hochberg, 1995). {overlap}Others were then added by "
            "forward selection, as far as the minimum message length criterion (Xu et al., 2017) "
            "preferred; that step has no error rate. The posterior mean was projected on the "
            "result."
        )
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
    rule = f"{RULE_NAMES.get(selection.criterion, 'a criterion')} ({selection.criterion})"
    if selection.criterion in HEURISTICS:
        return (
            f"{start} as the smallest model whose 90% interval of {rule} covered the full "
            "model's mean."
        )
    df = "posterior expected" if selection.df == "posterior" else "Yuan and Lin's"
    return f"{start} with {rule} and {df} degrees of freedom."


def _large_groups(selection: Sparse) -> Iterator[str]:
    tests = group_tests(selection.fit, selection.level)
    if any(VARIANCE_COMPONENT in each for each in tests.methods):
        yield (
            f"A large group, such as one of {LARGE} terms or more, was also tested by a variance "
            "component (Goeman et al., 2004) and column by column. These tests, and the first "
            "where the rows allowed it, were joined by the Cauchy rule (Liu and Xie, 2020)."
        )


def _selection(selection: Sparse) -> list[str]:
    fit, sentences = selection.fit, []
    if selection.groups and fit.has_tests:
        reference = "a chi-squared"
        if (
            fit.posterior.has_sigma
            or fit.model.missing
            or fit.model.robust
            or math.isfinite(fit.working.dispersion_df)
        ):
            reference = "an F"
        test = f"{reference} test"
        if fit.posterior.penalized.any():
            test += (
                " in which the other groups kept their prior, averaged over posterior draws of the "
                "prior variances"
            )
        sentences.append(f"Each group's p-value is the tail probability of {test}.")
        if not fit.model.is_classical:
            sentences.append("Its error rate has been measured by simulation, and is not proved.")
        sentences += _large_groups(selection)
        sentences.append("The p-values were not adjusted for the number of tests.")
    if len(selection.candidates):
        sentences.append(_rule(selection))
        if fit.posterior.margins:
            sentences.append(
                "An interaction or curve was selected only with its lower-order terms."
            )
    if smooth_shapes(fit):
        sentences.append(SHAPE_NOTE)
    if selection.groups and not fit.model.is_normal:
        sentences += _working_model(fit)
    return sentences


def _working_model(fit: Fit) -> Iterator[str]:
    model = fit.model
    where = "at the posterior mean"
    if fit.procedure.averaged_working_model:
        where = "averaged over the posterior draws"
    if model.layout.random:
        where += ", with the random effects integrated out"
    users = "Tests and selection" if fit.posterior.penalized.any() else "Tests"
    yield f"{users} used the linear model given by the Fisher information and the score, {where}."
    tests = group_tests(fit, fit.model.grouping.level_name(None))
    if LIKELIHOOD_RATIO in tests.methods:
        which = "They" if model.is_classical else "Small p-values"
        yield f"{which} were refined by a likelihood ratio."


def _table(fit: Fit) -> Iterator[str]:
    """Say how to read the table, whose footnotes have room for little."""
    model, ratio = fit.model, fit.model.family.ratio_name
    terms = [term for term in model.layout.terms if len(term.columns)]
    if terms:
        which = "" if model.is_classical else ", selected or not"
        yield (
            "The table's estimates are those of the full model, each adjusted for all its other "
            f"variables{which}."
        )
    variables = [name for term in terms for name in term.variables]
    if len(set(variables)) < len(variables):
        yield (
            "A variable with several terms, such as a smooth, has one joint test, and one "
            "comparison that does not show the shape of its curve."
        )
    if terms and ratio:
        alike = " and in their random effects" if model.layout.random else ""
        yield f"Every {ratio} is conditional: it compares rows alike in the other variables{alike}."
    if any(len(term.variables) > 1 for term in terms):
        mean = f"geometric mean of the rows' own {ratio}s" if ratio else "average over the rows"
        yield f"The effect of a variable with interactions is the {mean}."
        if people_count(fit) not in (None, fit.posterior.rows):
            yield "In it each person counts once, divided among their rows by the time at risk."
    if any(term.columns != [INTERCEPT] for term in model.layout.random):
        yield "An effect that varies between clusters is for the centre of their population."
    if intraclass_correlations(fit):
        text = "An ICC is a random intercept's share of the variance that the fixed terms leave"
        if not model.family.noise:
            text += ", on the latent scale, whose residual variance is pi^2 / 3"
        yield f"{text}."
    if fit.posterior.penalized.any():
        yield (
            "Penalised effects are shrunk towards no effect, but p-values are computed without the "
            "term's shrinkage prior, so one may be small while the credible interval includes no "
            "effect. A term that is not selected may still have an effect."
        )


def _computation(fit: Fit) -> list[str]:
    convergence, (chains, draws) = check_convergence(fit), fit.posterior.tau.shape
    ran, within = counted(chains, "chain"), ""
    if fit.model.missing:
        ran = f"for each imputation {counted(chains // fit.imputations, 'chain')}"
        within = " Chains were compared within each imputation."
    sentences = [
        f"We ran {ran} of {draws:,} draws after {fit.warmup:,} of warm-up, "
        f"with groupshrink {fit.release} and seed {fit.seed}. Over the parameters checked, the "
        f"largest R-hat was {convergence.r_hat:.3f} and the smallest bulk effective sample size "
        f"{int(convergence.ess):,} (Vehtari et al., 2021).{within}"
    ]
    if convergence.problems:
        sentences.append("The chains had not converged.")
    estimates = "Estimates are posterior means with equal-tailed 95% credible intervals"
    if ratio := fit.model.family.ratio_name:
        estimates += f"; {ratio}s are these exponentiated"
    return [*sentences, f"{estimates}."]


def methods(selection: Sparse, validation: str = "") -> list[str]:
    """Return the paragraphs, and then each source that they cite."""
    fit, label = selection.fit, selection.label
    parts = (
        _data(fit, label) + _terms(fit, label) + _priors(fit, label),
        [*_selection(selection), validation],
        [*_computation(fit), *_table(fit)],
    )
    paragraphs = [text for part in parts if (text := " ".join(filter(None, part)))]
    return paragraphs + [full for name, full in SOURCES.items() if name in " ".join(paragraphs)]
