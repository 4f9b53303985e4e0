"""The differential test: random commands go to Ochre and to Valkey, and the replies must agree.

This module is what a file in `families/` imports.
"""

from differential.comparison import (
    close_to,
    exact,
    normalized,
    same_type,
    shape,
    unordered,
    unordered_page,
    unordered_pairs,
    within,
)
from differential.family import Command, Family, delete_key
from differential.template import Template
from differential.vocabulary import integers, mostly

__all__ = [
    "Command",
    "Family",
    "Template",
    "close_to",
    "delete_key",
    "exact",
    "integers",
    "mostly",
    "normalized",
    "same_type",
    "shape",
    "unordered",
    "unordered_page",
    "unordered_pairs",
    "within",
]
