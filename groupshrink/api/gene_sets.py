"""Gene sets, in the form that `groups=` takes."""

from typing import Any

from pandas.api.types import is_list_like

from groupshrink.design.gene_sets import measured_sets, read_sets
from groupshrink.support.messages import check_count


def gene_sets(
    source: Any, genes: Any, min_size: int = 1, max_size: int | None = None
) -> dict[str, list[str]]:
    """Read gene sets, and keep the genes that you measured.

    Parameters
    ----------
    source : path, dict or DataFrame
        A GMT file, which may be compressed as ``.gz``; a dict of ``{set: genes}``; or a table
        with a row for each set and gene. The table's two columns are in that order, or are named
        ``set`` and ``gene``.
    genes : sequence
        The names of the measured genes, usually the columns of your data. Names are compared as
        text, so the number 7157 matches "7157". Upper and lower case differ.
    min_size, max_size : int, optional
        Keep only the sets with at least, and at most, so many measured genes.

    Returns
    -------
    dict
        Each set's measured genes, once each, as text. Pass it as ``groups=``.

    Warns
    -----
    DataWarning
        Once, with the numbers of members and sets that were left out. If almost nothing matches,
        it says why that may be.

    Examples
    --------
    >>> import groupshrink as gs
    >>> gs.gene_sets({"apoptosis": [581, 7157, 581]}, genes=[581, 1026, 7157])
    {'apoptosis': ['581', '7157']}
    """
    genes = getattr(genes, "columns", genes)
    if not is_list_like(genes) or not len(genes := list(genes)):
        raise TypeError("genes must list the names of the measured genes, as data.columns does.")
    min_size = check_count("min_size", min_size, 1)
    if max_size is not None:
        max_size = check_count("max_size", max_size, min_size)
    return measured_sets(read_sets(source), genes, min_size, max_size)
