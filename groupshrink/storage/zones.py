"""Time zones in a file: a name from the IANA database, or a fixed number of seconds."""

import datetime
import re
from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd

_DATEUTIL = re.compile(r"tzfile\('(?:.*zoneinfo/)?([^']+)'\)")


def _named(text: str) -> ZoneInfo | None:
    found = _DATEUTIL.fullmatch(text)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(found[1] if found else text)
    return None


def write_zone(zone: datetime.tzinfo | None) -> str | int | None:
    """Return what stands for a zone, or refuse one that another machine could not rebuild."""
    if zone is None:
        return None
    if (offset := zone.utcoffset(None)) is not None:
        return int(offset.total_seconds())
    if named := _named(str(zone)):
        return named.key
    raise ValueError(
        f"The time zone {zone} has no standard name, so the fit cannot be saved. Convert the "
        "dates first, as in .dt.tz_convert('Europe/Paris'), and fit again."
    )


def read_zone(zone: str | int) -> datetime.tzinfo:
    """Rebuild a zone. pandas is never given the name, which it could take for a file's path."""
    if isinstance(zone, int):
        return datetime.timezone(datetime.timedelta(seconds=zone))
    if named := _named(zone):
        return named
    raise ValueError(f"this machine does not know the time zone {zone!r}")


def zone_of_instants(text: str, values: list[pd.Timestamp]) -> datetime.tzinfo:
    """Find the zone that version 1 wrote as its printed form, from the offsets of its dates."""
    offsets = [each.utcoffset() or datetime.timedelta() for each in values]
    fixed = datetime.timezone(offsets[0] if offsets else datetime.timedelta())
    for zone in (None if text == "UTC" else _named(text), fixed):
        if zone and [each.tz_convert(zone).utcoffset() for each in values] == offsets:
            return zone
    if text == "tzlocal()":
        return pd.Timestamp(0, tz=text).tzinfo
    raise ValueError(f"this machine does not know the time zone {text!r}")
