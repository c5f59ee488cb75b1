"""Tells when values are equal but for their type, their rounding or their spelling."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_DECIMAL = re.compile(r"[-+]?(\d{1,40})?(\.\d{0,40})?")


def however_held(value: Any) -> Any:
    """Return what is the same for a day as a date or an instant, and for 0.7 in either float."""
    if type(value) is datetime.date:
        return pd.Timestamp(value)
    if isinstance(value, (float, np.floating)) and abs(float(value)) < 2**24:
        single = np.float32(value)
        if float(single) == float(value) or not single:
            return float(str(single))
    return value


def _rounded(number: float, digits: int) -> str:
    if abs(number) >= 10**digits and number.is_integer():  # a long identifier
        return str(int(number))
    return f"{number + 0.0:.{digits}g}"


def as_written(value: Any) -> str:
    """Write a value as R's factor() would: 7, 7.0 and '7' alike, and 0.1 + 0.2 as 0.3."""
    value = however_held(value)
    if isinstance(value, (float, np.floating)):
        return _rounded(float(value), 15)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def as_meant(value: Any) -> str:
    """Take out all that a reader would not count: case, spaces, encoding and idle zeros."""
    if isinstance(value, (float, np.floating)):
        return _rounded(round(float(however_held(value)), 12), 12)
    text = unicodedata.normalize("NFKC", as_written(value)).casefold()
    text = "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Cc", "Cf")
    )
    text = text.rstrip(".,;") or text
    if not _DECIMAL.fullmatch(text) or not text.strip("+-."):
        return text
    whole, _, fraction = text.partition(".")
    if fraction.strip("0"):
        return as_meant(float(text))
    return str(int(whole)) if whole.strip("+-") else "0"
