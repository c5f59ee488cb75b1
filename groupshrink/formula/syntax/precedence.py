"""Adds brackets wherever R's operators bind otherwise than Python's would.

In R the order is ^, then a sign, then a:b, then %% and its like, then * and /. A ! may stand
anywhere, and reaches as far as the next & or |.
"""

from collections.abc import Container

OPENERS = ("(", "[", "{")
CLOSERS = (")", "]", "}")
_ENDS_NEGATION = ("&", "&&", "|", "||", ",", "and", "or", "if", "else", "for")
#: An operator, or the tokens of an operand.
Item = str | list[str]


def bracketed(tokens: list[str], columns: Container[str], opener: str = "(") -> list[str]:
    """Return the tokens with R's grouping made explicit, and a:b as seq(a, b)."""
    items: list[Item] = []
    start = depth = 0
    for place, token in enumerate(tokens):
        last = items[-1] if items and isinstance(items[-1], list) else None
        if token in OPENERS:
            if not depth:
                start = place
            depth += 1
        elif token in CLOSERS:
            depth -= 1
            if not depth:
                inner = bracketed(tokens[start + 1 : place], columns, tokens[start])
                if last is None:
                    last = []
                    items.append(last)
                last += [tokens[start], *inner, token]
        elif depth:
            continue
        elif last is not None and token[0] == ".":
            last.append(token)
        else:
            is_value = token[0].isalnum() or token[0] in "._`'\""
            is_prefix = token in ("not", "lambda") and token not in columns
            items.append([token] if is_value and last is None and not is_prefix else token)
    return _grouped(items, ranges=opener == "(" and "lambda" not in tokens)


def _flat(items: list[Item]) -> list[str]:
    return [token for item in items for token in ([item] if isinstance(item, str) else item)]


def _grouped(items: list[Item], ranges: bool) -> list[str]:
    def is_operand(place: int) -> bool:
        return 0 <= place < len(items) and isinstance(items[place], list)

    for place in reversed(range(len(items))):
        if items[place] == "!":
            ends = (j for j in range(place, len(items)) if items[j] in _ENDS_NEGATION)
            end = next(ends, len(items))
            items[place:end] = [["(", "!", *_grouped(items[place + 1 : end], ranges), ")"]]
    for place in reversed(range(len(items))):
        if not is_operand(place + 1):
            continue
        if items[place] in ("^", "**") and is_operand(place - 1):
            items[place - 1 : place + 2] = [_flat(items[place - 1 : place + 2])]
        elif items[place] in ("+", "-", "~") and not is_operand(place - 1):
            items[place : place + 2] = [_flat(items[place : place + 2])]
    range_operators = (":",) if ranges else ()
    for operators in (range_operators, ("%%", "%/%", "%in%")):
        place = 1
        while place < len(items):
            if items[place] in operators and is_operand(place - 1) and is_operand(place + 1):
                left, operator, right = items[place - 1 : place + 2]
                parts = ["seq", "(", left, ","] if operator == ":" else ["(", left, operator]
                items[place - 1 : place + 2] = [_flat([*parts, right, ")"])]
            else:
                place += 1
    return _flat(items)
