"""An expression as a tree of plain values, which can be evaluated and saved without `eval`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar


class Rules:
    """How an expression is evaluated. A saved fit keeps the rules that it was fitted under."""

    #: Functions that take the place of the catalogue's.
    functions: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    #: Whether a step is run only on the rows in which its operands have values.
    skips_missing_values = True
    #: Whether a number in single precision stands for the decimal that was typed.
    reads_decimals = True
    #: Whether booleans may be missing, and count as 0 and 1 in arithmetic.
    has_logical_values = True

    @staticmethod
    def required(root: "Node") -> tuple[str, ...] | None:
        """Name the variables whose missing values rule a row out, if the tree does not decide."""
        return None

    @staticmethod
    def read(column: Any, learned: Mapping[str, Any]) -> Any:
        """Return a column as the expression is to see it."""
        return column

    @staticmethod
    def recall(summary: Any, columns: Iterable[Any]) -> Any:
        """Return a training value, such as a mean, as it is to meet these columns."""
        return summary


@dataclass
class Node:
    """One step of an expression. By `kind`:

    - column: the variable `name`.
    - constant: `value`.
    - function: the entry `name` of the fixed list.
    - user: the caller's function `name`, held in `value`.
    - attribute: `name` of its argument.
    - call: its first argument, called with the others.
    - transform: the basis `name`, whose state is `learned`.
    - declaration: C() or one of its like; it lasts only until the levels are learned.
    - module, python: an import, and source that has no form here; neither can be saved.
    """

    kind: str
    name: str = ""
    args: list["Node"] = field(default_factory=list)
    keywords: dict[str, "Node"] = field(default_factory=dict)
    value: Any = None
    learned: dict[str, Any] | None = None
    rules: type[Rules] = Rules

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all beneath it."""
        yield self
        for child in (*self.args, *self.keywords.values()):
            yield from child.walk()

    def fresh(self, keep: bool = False) -> "Node":
        """Return a copy that has learned nothing, except the breaks of any cut().

        Those define levels, which must be the same in every fold and cover its held-out rows.
        """
        is_cut = self.step in ("cut", "pd.cut")
        args = [each.fresh(keep or (is_cut and j > 1)) for j, each in enumerate(self.args)]
        keywords = {name: each.fresh(keep or is_cut) for name, each in self.keywords.items()}
        return replace(self, args=args, keywords=keywords, learned=self.learned if keep else None)

    @property
    def step(self) -> str:
        """The listed function or the .method that this calls, or "" if it is no such call."""
        callee = self.args[0] if self.kind == "call" and self.args else None
        if callee is None or callee.kind not in ("function", "attribute"):
            return ""
        return f".{callee.name}" if callee.kind == "attribute" else callee.name

    def operands(self) -> list["Node"]:
        """Return the positional arguments, without the callee of a call."""
        return self.args[1:] if self.kind == "call" else self.args

    def calls(self, name: str) -> bool:
        """Say whether this is a call of the listed function `name`."""
        return self.step == name

    def columns(self) -> tuple[str, ...]:
        """Return the variables that the expression reads."""
        return tuple(dict.fromkeys(each.name for each in self.walk() if each.kind == "column"))
