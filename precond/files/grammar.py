"""A fast proof that every line of a text holds just its indices and numbers.

SciPy's parser stops at the first character of a number that it does not know and skips the rest of
the line, so it may only be given lines that are proven clean.

The proof takes 64 bytes at a time. Each class of character becomes a word with one bit for each byte.
Every line gets a cursor bit, and all cursors move through the grammar at once: adding a cursor to a run
of ones carries it to the run's end. A line is clean if its cursor arrives at its line break.

The loop is built with llvmlite, Numba's back end. It compiles in milliseconds, where Numba needs longer
to start than most files need to be read.
"""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

_BYTE, _WORD, _WIDE = ir.IntType(8), ir.IntType(64), ir.IntType(128)
_BYTES = ir.VectorType(_BYTE, 64)

Bits = Any  # an LLVM value of type _WORD


class _Cursors:
    """Emits the moves of the cursors. Each addition keeps its carry in `state` for the next 64 bytes."""

    def __init__(self, code: ir.IRBuilder, text: ir.Value, state: ir.Value) -> None:
        self._code, self._text, self._state = code, text, state
        self._carries = 0

    def _where(self, relation: str, text: ir.Value, value: int) -> Bits:
        return self._code.bitcast(self._code.icmp_unsigned(relation, text, _BYTES([value] * 64)), _WORD)

    def digits(self) -> Bits:
        return self._where("<", self._code.sub(self._text, _BYTES([ord("0")] * 64)), 10)

    def bits(self, characters: bytes) -> Bits:
        bits = self._where("==", self._text, characters[0])
        return self._code.or_(bits, self.bits(characters[1:])) if characters[1:] else bits

    def add(self, a: Bits, b: Bits) -> Bits:
        code = self._code
        carry = code.gep(self._state, [_WORD(self._carries)])
        self._carries += 1
        total = code.add(code.add(code.zext(a, _WIDE), code.zext(b, _WIDE)), code.zext(code.load(carry), _WIDE))
        code.store(code.trunc(code.lshr(total, _WIDE(64)), _WORD), carry)
        return code.trunc(total, _WORD)

    def maybe(self, cursors: Bits, members: Bits) -> Bits:
        return self.add(cursors, self._code.and_(cursors, members))

    def any_of(self, cursors: Bits, members: Bits) -> Bits:
        return self._code.and_(self.add(cursors, members), self._code.not_(members))

    def some_of(self, cursors: Bits, members: Bits) -> Bits:
        return self.any_of(self._code.and_(cursors, members), members)

    def through_line(self, breaks: Bits, indices: int, numbers: int) -> Bits:
        """Where the cursors end that start behind each line break."""
        code, digit, blank, point = self._code, self.digits(), self.bits(b" \t"), self.bits(b".")
        at = self.any_of(self.add(breaks, breaks), blank)
        for field in range(indices + numbers):
            if field:
                at = self.some_of(at, blank)
            if field < indices:
                at = self.some_of(at, digit)
                continue
            at = self.maybe(at, self.bits(b"-"))
            at = code.or_(
                self.any_of(self.maybe(self.some_of(at, digit), point), digit),
                self.some_of(self.maybe(code.and_(at, point), point), digit),
            )
            on_e = code.and_(at, self.bits(b"eE"))
            exponent = self.some_of(self.maybe(self.add(on_e, on_e), self.bits(b"+-")), digit)
            at = code.or_(code.xor(at, on_e), exponent)
        return self.maybe(self.any_of(at, blank), self.bits(b"\r"))


def _emit(indices: int, numbers: int) -> ir.Module:
    """`scan(text, words, state)` gives the line breaks in words ≥ 1 times 64 bytes, or -1 if one is unclean."""
    module = ir.Module()
    signature = ir.FunctionType(_WORD, [_BYTES.as_pointer(), _WORD, _WORD.as_pointer()])
    scan = ir.Function(module, signature, "scan")
    text, words, state = scan.args
    entry, loop, done = (scan.append_basic_block() for _ in range(3))
    code = ir.IRBuilder(entry)
    code.branch(loop)

    code.position_at_end(loop)
    word, lines, missed = (code.phi(_WORD) for _ in range(3))
    cursors = _Cursors(code, code.load(code.gep(text, [word]), align=1), state)
    breaks = cursors.bits(b"\n")
    unreached = code.and_(breaks, code.not_(cursors.through_line(breaks, indices, numbers)))
    updated = code.add(word, _WORD(1)), code.add(lines, code.ctpop(breaks)), code.or_(missed, unreached)
    for variable, value in zip((word, lines, missed), updated, strict=True):
        variable.add_incoming(_WORD(0), entry)
        variable.add_incoming(value, loop)
    code.cbranch(code.icmp_unsigned("<", updated[0], words), loop, done)

    code.position_at_end(done)
    code.ret(code.select(code.icmp_unsigned("==", updated[2], _WORD(0)), updated[1], _WORD(-1)))
    return module


@cache
def _compile(indices: int, numbers: int) -> tuple[Any, Any]:
    """The function, and the engine that owns its code."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # some hosts do not tell
        features = binding.get_host_cpu_features().flatten()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        features=features, opt=1, jit=True
    )
    module = binding.parse_assembly(str(_emit(indices, numbers)), binding.create_context())
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)
    return prototype(engine.get_function_address("scan")), engine


def count_clean_lines(text: bytes | memoryview, indices: int, numbers: int) -> int | None:
    """The number of lines, if each holds `indices` strings of digits and then `numbers` plain decimals.

    Otherwise None. Every line must end with a line feed.
    """
    if not text or text[-1] != ord("\n"):
        return None if text else 0
    scan, _engine = _compile(indices, numbers)
    codes = np.frombuffer(text, np.uint8)
    words = codes.size // 64
    tail = np.zeros(64, np.uint8)
    tail[: codes.size % 64] = codes[64 * words :]
    state = np.zeros(16 * (1 + indices + numbers), np.uint64)
    state[0] = 1  # as if a line break came before the text
    lines = scan(codes.ctypes.data, words, state.ctypes.data) if words else 0
    last_lines = scan(tail.ctypes.data, 1, state.ctypes.data)
    return None if min(lines, last_lines) < 0 else int(lines + last_lines)
