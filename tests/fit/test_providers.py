"""No feature has to remember that a fit may have been saved without its rows."""

import re
from pathlib import Path

import pytest

import groupshrink as gs
from groupshrink.api.fitted import records_behind
from groupshrink.fit.providers import or_without_rows, skipped_without_rows


def test_only_fitting_and_storage_ask_whether_there_are_rows():
    package = Path(gs.__file__).parent
    asking = {
        path.relative_to(package).parts[0]
        for path in package.rglob("*.py")
        if re.search(r"(?<!groupshrink\.)fit\.kept\b|model\.sample\b", path.read_text("utf-8"))
    }
    assert asking == {"fit", "storage"}


def test_each_kind_of_fit_gets_its_own_provider(birth_fit, tmp_path):
    birth_fit.save(tmp_path / "births.gsfit", remove_data=True)
    whole, bare = (records_behind(e)[0] for e in (birth_fit, gs.load(tmp_path / "births.gsfit")))

    def count(fit, extra):
        return len(fit.model.training("Counting").y) + extra

    provided = or_without_rows(lambda kept, fit, extra: kept.incomplete_row_count + extra)(count)
    assert (provided(whole, extra=1), provided(bare, extra=1)) == (190, 1)
    assert skipped_without_rows(count)(bare, 1) is None
    with pytest.raises(ValueError, match="Counting needs the training rows"):
        count(bare, 1)
