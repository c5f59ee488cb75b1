"""Several fits in one table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from groupshrink.api.fitted import Fitted, records_behind

if TYPE_CHECKING:
    from groupshrink.report.formats.paper_table import PaperTable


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
