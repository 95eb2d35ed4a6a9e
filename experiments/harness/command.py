"""The experiments' command lines: the parser of the library's commands, and more types of argument for it."""

import math

from precond.comparison.commands.parser import Parser, bounded, complain, count, fail, notify, prepare_output, spell
from precond.comparison.typesetting.layout import WIDTH, paragraph

__all__ = ["WIDTH", "Parser", "bounded", "complain", "count", "fail", "notify", "paragraph", "prepare_output", "spell"]

natural = bounded(int, "a whole number of at least 0", lambda value: value >= 0)
order = bounded(int, "a whole number of at least 2", lambda value: value >= 2)
fraction = bounded(float, "a number above 0 and at most 1", lambda value: 0 < value <= 1)
condition = bounded(float, "a finite number above 1", lambda value: 1 < value < math.inf)
