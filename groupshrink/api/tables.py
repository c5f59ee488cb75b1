"""The table for a paper, of one fit or of several."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from groupshrink.api.fitted import Fitted, record_of, records_behind
from groupshrink.selection.disagreement import warn_of_evidence_left_out

if TYPE_CHECKING:
    from groupshrink.report.formats.paper_table import PaperTable


class Tables(Fitted):
    """A part of `GroupShrinkResults` and of `Selection`."""

    def table(
        self,
        labels: dict[str, str] | None = None,
        alpha: float = 0.05,
        *,
        terms: str | list[str] | None = None,
        per: dict[str, float] | None = None,
        selection: Any = None,
    ) -> "PaperTable":
        """Make the table for a paper, with a row for each variable or level.

        It has counts with percentages, any person-time, estimates with intervals, and a p-value
        for each variable; then the standard deviations of any random effects. A linear term is per
        unit. A curve, or a variable with interactions, gets the comparison of `effect`, averaged on
        the scale of the linear predictor. So odds, rate and hazard ratios are all conditional on
        the other variables.

        The footnotes are for the paper's reader. Any warnings about the fit are raised again.

        Parameters
        ----------
        labels : dict, optional
            Your names for variables, terms, groups and the response, and for levels, which are
            written as ``"race=1"``.
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        terms : str or list of str, optional
            The variables, terms or groups to show, in order. A footnote lists the other variables.
        per : dict, optional
            The step that a number's effect is given for, as in ``{"age": 10}``.
        selection : True or Selection, optional
            Add a column that says what the fit's own rule, or this selection, chose.

        Returns
        -------
        PaperTable
            Print it, or use ``to_docx``, ``to_frame``, ``as_html``, ``as_latex`` or ``as_csv``.

        See Also
        --------
        compare : Several models side by side.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> table = res.table(labels={"lwt": "Weight (lb)"})
        >>> "Weight (lb)" in table.as_text()
        True
        """
        from groupshrink.report.tables.paper import Shown, paper_table

        marked = None
        if selection is True:
            marked = self._chosen
            if self._sparse is None and not self._fit.model.criterion:
                warn_of_evidence_left_out(marked)
        elif selection not in (None, False):
            marked = record_of(selection, self._fit)
        return paper_table(Shown(self._fit, self._sparse), marked, labels, alpha, terms, per)


def compare(
    models: Mapping[str, Any],
    terms: str | list[str] | None = None,
    labels: dict[str, str] | None = None,
    per: dict[str, float] | None = None,
    *,
    alpha: float = 0.05,
) -> "PaperTable":
    """Put models side by side for a paper, such as a crude and an adjusted one.

    Each gets its estimates, p-values and N, and a footnote that says what it is adjusted for. If
    all rest on the same rows, their counts are shown once. If not, it warns, and the table says so.
    All must give one kind of estimate, such as odds ratios.

    Parameters
    ----------
    models : dict
        For each heading, a fit or a selection. A list of them shares one heading, as the crude
        models of several variables do.
    terms, labels, per, alpha
        As for `GroupShrinkResults.table`.

    Returns
    -------
    PaperTable

    Examples
    --------
    >>> import groupshrink as gs
    >>> births = gs.datasets.load_birthwt()
    >>> crude, adjusted = (
    ...     gs.GroupShrink.from_formula(each, births, unpenalized="all").fit("auto", seed=0)
    ...     for each in ("bwt ~ smoke", "bwt ~ smoke + race")
    ... )
    >>> table = gs.compare({"Crude": crude, "Adjusted": adjusted}, terms=["smoke"])
    >>> "Estimates are adjusted for race." in table.as_text()
    True
    """
    from groupshrink.report.tables.comparison import comparison_table
    from groupshrink.report.tables.paper import Shown

    if not isinstance(models, Mapping) or not models:
        raise TypeError("models must be a dict such as {'Crude': first, 'Adjusted': second}.")
    columns = {}
    for name, given in models.items():
        fits = list(given) if isinstance(given, list | tuple) else [given]
        if not fits or not all(isinstance(each, Fitted) for each in fits):
            raise TypeError(
                f"models has a {type(given).__name__} for {name!r}. It needs the result of fit() "
                "or of select(), or a list of them."
            )
        columns[str(name)] = [Shown(*records_behind(each)) for each in fits]
    return comparison_table(columns, terms, labels, per, alpha)
