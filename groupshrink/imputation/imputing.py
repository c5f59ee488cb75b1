"""Puts a model's variables in the form that the chained equations take."""

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, is_numeric, take
from groupshrink.design.records import Term
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.variables.days import to_days
from groupshrink.imputation.chained.donors import draw_donors
from groupshrink.imputation.chained.records import IncompleteData, Variable
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import warn

_MANY_MISSING = 0.05


def _outcome(model: Model, training: Array) -> Array:
    """Return the response in a form that suits its family; NaN outside the `training` rows."""
    sample, family = model.training("Imputation"), model.family
    rows = sample.take(np.flatnonzero(training))
    if family.response is Response.SURVIVAL:
        # The event and the Nelson-Aalen hazard (White and Royston, 2009).
        hazard = family.likelihood(rows).weights(rows.offset, np.ones(1))
        columns = [rows.follow_up.event, hazard]
    elif family.response is Response.MATCHED:
        columns = [rows.follow_up.event]
    elif family.response in (Response.PROPORTION, Response.GRADE):
        columns = [rows.y]
    else:
        columns = [family.start(rows) - rows.offset]
    outcome = np.full((len(training), len(columns)), np.nan)
    outcome[training] = np.column_stack(columns)
    return outcome


def _as_numbers(column: Column, is_factor: bool) -> tuple[Array, bool]:
    """Return a variable's values, and whether they only name unordered levels."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return column.cat.codes.to_numpy(float), False
    if column.dtype.kind in "mM" and not is_factor:
        return to_days(column), False
    if is_numeric(column) and not is_factor:
        return column.to_numpy(float, copy=True), False
    codes, levels = pd.factorize(column)
    return codes.astype(float), len(levels) > 2


def _incomplete_variable(model: Model, name: str, within: tuple[int, ...]) -> Variable:
    assert model.missing is not None
    sample, encoder = model.training("Imputation"), model.encoder
    values, is_nominal = _as_numbers(encoder.variable(sample, name), name in encoder.levels())
    own = [term for term in model.layout.terms if term.variables == (name,) and len(term.columns)]
    # As the model has it, such as its log. A missing value takes a whole row's value, so any form
    # will do.
    if len(own) == 1 and len(own[0].columns) == 1 and not own[0].discrete:
        values, is_nominal = sample.X[:, own[0].columns[0]], False
    values = values.copy()
    values[model.missing.rows[name]] = np.nan
    return Variable(values, is_nominal, within)


def _interacting_factors(model: Model) -> dict[str, list[str]]:
    """Name, for each incomplete variable, the complete discrete ones that it interacts with."""
    assert model.missing is not None
    sample, encoder, incomplete = model.training("Imputation"), model.encoder, model.missing.rows
    found: dict[str, dict[str, None]] = {name: {} for name in incomplete}
    for term in model.layout.terms:
        if not len(term.columns) or not any(name in incomplete for name in term.variables):
            continue
        for partner in term.variables:
            column = encoder.variable(sample, partner)
            if partner in incomplete or column.ndim > 1 or column.isna().any():
                continue
            if partner in encoder.levels() or not is_numeric(column) or column.nunique() <= 2:
                for name in set(term.variables) & set(incomplete):
                    found[name][partner] = None
    return {name: list(partners) for name, partners in found.items()}


def _is_understated(model: Model, term: Term, factors: dict[str, list[str]]) -> bool:
    """Say whether a term bends, or multiplies, an incomplete variable as no equation does."""
    for name in set(term.variables) & set(factors):
        if set(term.variables) - {name, *factors[name]}:
            return True
        own = [each for each in model.layout.terms if each.variables == (name,)]
        is_number = not any(each.discrete for each in own)
        if len(term.variables) == 1 and is_number and (term is not own[0] or len(term.columns) > 1):
            return True
    return False


def warn_of_understated_terms(model: Model) -> None:
    """Warn where straight equations would visibly flatten a curve or an interaction."""
    if model.missing is None or model.missing.are_given:
        return
    factors, total, found = _interacting_factors(model), len(model.training("Imputation").y), {}
    for term in model.layout.terms:
        if len(term.columns) and _is_understated(model, term, factors):
            rows = [model.missing.rows[name] for name in term.variables if name in factors]
            if (share := len(np.unique(np.concatenate(rows))) / total) > _MANY_MISSING:
                found[term.name] = share
    if found:
        warn(
            "imputation_understates",
            f"The imputations follow straight lines, so they understate {whole_listing(found)}, by "
            f"up to about the share of rows imputed there ({max(found.values()):.0%}). Such an "
            "effect may be missed, and its interval may not hold it. Compare missing='drop', or "
            "pass frames that were completed under this model, as by R's smcfcs.",
            found,
        )


def incomplete_data(model: Model, training: Array) -> IncompleteData:
    """The variables with missing values come first, in the order of `MissingValues.rows`."""
    assert model.missing is not None
    sample, encoder, names = model.training("Imputation"), model.encoder, list(model.missing.rows)
    partners = _interacting_factors(model)
    factors = list(dict.fromkeys(each for own in partners.values() for each in own))
    variables = [
        _incomplete_variable(model, name, tuple(len(names) + factors.index(e) for e in own))
        for name, own in partners.items()
    ]
    variables += [Variable(*_as_numbers(encoder.variable(sample, each), True)) for each in factors]
    alone = {term.variables[0] for term in model.layout.terms if len(term.variables) == 1}
    for term in model.layout.terms:
        if any(name in model.missing.rows for name in term.variables):
            # A complete number that occurs only beside an incomplete one predicts it too.
            for name in set(term.variables) - {*names, *factors, *alone}:
                column = encoder.variable(sample, name)
                if column.ndim == 1 and is_numeric(column):
                    variables.append(Variable(column.to_numpy(float)))
        elif len(term.variables) > 1 or term.variables[0] not in factors:
            variables += [Variable(sample.X[:, j]) for j in term.columns]
    known = [sample.offset] if sample.people else [sample.offset, np.log(sample.weights)]
    known = [each for each in known if np.ptp(each) > 0]
    clusters = [each.codes for each in sample.clusters]
    if sample.strata is not None:
        clusters.append(sample.strata)
    if sample.ids is not None:
        clusters.append(sample.ids)
    auxiliary = np.reshape(known, (len(known), len(sample.y))).T
    return IncompleteData(variables, _outcome(model, training), auxiliary, clusters)


def impute(
    model: Model, rng: np.random.Generator, held_out: Array | None = None
) -> dict[str, Column]:
    """Draw a value for every missing value. The response of the rows `held_out` is not read."""
    assert model.missing is not None
    sample = model.training("Imputation")
    training = np.ones(len(sample.y), dtype=bool) if held_out is None else ~held_out
    for name, rows in model.missing.rows.items():
        if not np.delete(training, rows).any():
            raise ValueError(
                f"{name!r} is observed only in the rows of one fold, so it cannot be imputed "
                "without them. Use other folds."
            )
    donors = draw_donors(incomplete_data(model, training), rng, held_out)
    return {
        name: take(model.encoder.variable(sample, name), rows)
        for name, rows in zip(model.missing.rows, donors, strict=False)
    }


def stacked(imputations: list[dict[str, Column]]) -> dict[str, Column]:
    """Return `MissingValues.values`, from each imputation's."""
    return {
        name: pd.concat([each[name] for each in imputations], ignore_index=True)
        for name in imputations[0]
    }
