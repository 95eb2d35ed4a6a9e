import itertools
import random
import re

import pytest

from precond.files.grammar import count_clean_lines

NUMBER = rb"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def by_regex(text, indices, numbers):
    line = rb"[ \t]*" + rb"[ \t]+".join([rb"\d+"] * indices + [NUMBER] * numbers) + rb"[ \t]*\r?"
    *lines, rest = text.split(b"\n")
    return len(lines) if not rest and all(re.fullmatch(line, each) for each in lines) else None


def test_every_short_text_is_judged_as_a_regular_expression_judges_it():
    for length in range(6):
        for letters in itertools.product(b"1.-+e \n", repeat=length):
            text = bytes(letters) + b"\n"
            assert count_clean_lines(text, 0, 1) == by_regex(text, 0, 1), text


@pytest.mark.parametrize(("indices", "numbers"), [(0, 1), (0, 2), (2, 1), (2, 2)])
def test_damage_is_found_at_any_offset_in_a_word(indices, numbers):
    rng, verdicts = random.Random(0), set()
    spellings = [b"4", b"-4.", b".5", b"-1.25E+10", b"3e-7", b"0." + b"3" * 150]
    for _ in range(3000):
        lines = [
            rng.choice([b" ", b"\t", b" " * 70]).join([b"17"] * indices + rng.choices(spellings, k=numbers))
            for _ in range(rng.randint(1, 6))
        ]
        text = bytearray(rng.choice([b"\n", b" \r\n"]).join([*lines, b""]))
        place = rng.randrange(len(text))
        text[place : place + rng.randint(0, 1)] = bytes([rng.choice([*b"1.-+eD, \r\n\0", rng.randrange(256)])])
        expected = by_regex(bytes(text), indices, numbers)
        assert count_clean_lines(bytes(text), indices, numbers) == expected, text
        verdicts.add(expected is None)
    assert verdicts == {True, False}
