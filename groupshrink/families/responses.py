"""The kinds of response. They decide what tables count, and which plots and effects suit."""

from enum import Enum, auto


class Response(Enum):
    """What a family's y holds."""

    MEASUREMENT = auto()
    COUNT = auto()
    PROPORTION = auto()  #: the share of events among trials, which the weights count
    GRADE = auto()  #: the number of an ordered category, from 0
    SURVIVAL = auto()  #: the columns start, stop and event
    MATCHED = auto()  #: the same columns, for cases and controls in sets

    @property
    def has_events(self) -> bool:
        """Whether y, or its last column, counts events."""
        return self not in (Response.MEASUREMENT, Response.GRADE)
