"""The ways in which two replies can agree. Errors never come here: their texts must be equal."""

import math
from collections.abc import Callable

from harness.resp import Double, Map, Push, Reply, Set, Status, as_bytes, as_list

Comparison = Callable[[Reply, Reply], bool]

_AGGREGATES = (list, Set, Push, Map)


def exact(left: Reply, right: Reply) -> bool:
    return left == right


def normalized(normalize: Callable[[Reply], object]) -> Comparison:
    """Equal after `normalize`, which drops or sorts whatever may differ."""
    return lambda left, right: type(left) is type(right) and normalize(left) == normalize(right)


def _sorted_items(reply: Reply) -> object:
    if isinstance(reply, Map):
        return sorted(map(repr, reply.pairs))
    return sorted(map(repr, as_list(reply))) if isinstance(reply, _AGGREGATES) else reply


def _sorted_pairs(reply: Reply) -> object:
    if isinstance(reply, list) and reply and not isinstance(reply[0], list):
        return sorted(repr(reply[start : start + 2]) for start in range(0, len(reply), 2))
    return _sorted_items(reply)


def _sorted_page(reply: Reply) -> object:
    return [reply[0], _sorted_items(reply[1])] if isinstance(reply, list) else reply


def _shape(reply: Reply) -> object:
    if isinstance(reply, _AGGREGATES):
        return type(reply), [_shape(item) for item in as_list(reply)]
    return type(reply) if isinstance(reply, bytes | int | Double) else reply


# The same elements in any order: SMEMBERS, KEYS.
unordered = normalized(_sorted_items)
# The same pairs in any order, whether flat, nested or a map: HGETALL.
unordered_pairs = normalized(_sorted_pairs)
# The same cursor, and the same elements in any order: a scan that ends in one call.
unordered_page = normalized(_sorted_page)
# The same types and lengths throughout, with any strings and numbers: SRANDMEMBER, TIME.
shape = normalized(_shape)
# The same outermost type: SCAN, INFO.
same_type = normalized(lambda reply: reply if isinstance(reply, Status) else None)


def within(difference: float) -> Comparison:
    """Numbers at any depth may differ by this much: TTL. Negative integers are codes, and exact."""

    def agree(left: Reply, right: Reply) -> bool:
        if isinstance(left, int) and isinstance(right, int) and min(left, right) < 0:
            return False
        return abs(_number(left) - _number(right)) <= difference

    return _elementwise(agree)


def close_to(relative: float) -> Comparison:
    """Numbers at any depth, in strings too, may differ by this fraction: GEODIST."""
    return _elementwise(lambda a, b: math.isclose(_number(a), _number(b), rel_tol=relative))


def _elementwise(agree: Comparison) -> Comparison:
    def compare(left: Reply, right: Reply) -> bool:
        if type(left) is not type(right):
            return False
        if not isinstance(left, _AGGREGATES):
            return left == right or agree(left, right)
        lefts, rights = as_list(left), as_list(right)
        return len(lefts) == len(rights) and all(map(compare, lefts, rights))

    return compare


def _number(reply: Reply) -> float:
    """NaN, which is close to nothing, for a reply that is not a number."""
    try:
        return reply if isinstance(reply, int) else float(as_bytes(reply))
    except (TypeError, ValueError):
        return math.nan
