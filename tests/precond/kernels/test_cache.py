"""A fault in the cache costs a compilation, and a fork never inherits a busy compiler."""

import errno
import importlib.util
import io
import multiprocessing
import sys
import threading
import time

import numba
import pytest
from llvmlite.binding import ffi
from numba.core.caching import IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

from precond.kernels import cache
from precond.kernels.jit import JitDisabledError

SOURCE = "from precond.kernels.jit import kernel\n@kernel\ndef doubled(x):\n    return x + x\n"


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    numba.config.reload_config()
    (tmp_path / "small.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        monkeypatch.setitem(sys.modules, "small", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.doubled

    return load


def compilations(kernel):
    assert kernel(21) == 42
    return kernel.stats.cache_misses.total()


def one_bit_wrong(data):
    return data[:1000] + bytes([data[1000] ^ 1]) + data[1001:]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:-20]),
        ("*.nbc", lambda data: bytes(len(data))),
        ("*.nbc", one_bit_wrong),
    ],
)
def test_a_damaged_file_costs_one_compilation(new_kernel, tmp_path, pattern, damage):
    assert compilations(new_kernel()) == 1
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [compilations(new_kernel()), compilations(new_kernel())] == [1, 0]


def test_a_failed_write_leaves_no_other_signatures_code_in_its_place(new_kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert new_kernel()(0.25) == 0.5
    next(tmp_path.rglob("*.nbi")).unlink()
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [compilations(new_kernel()), compilations(new_kernel())] == [1, 1]


@pytest.mark.parametrize("on_terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(new_kernel, monkeypatch, on_terminal):
    monkeypatch.setattr(sys, "stderr", type("Screen", (io.StringIO,), {"isatty": lambda _: on_terminal})())
    cache._announce.cache_clear()
    new_kernel()(1), new_kernel()(1.0)
    cache._announce.cache_clear()
    assert compilations(new_kernel()) == 0
    assert sys.stderr.getvalue().count("compiling") == sys.stderr.getvalue().count("\n") == on_terminal


def test_a_disabled_compiler_is_named(new_kernel, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(JitDisabledError, match="NUMBA_DISABLE_JIT"):
        new_kernel()(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("lock", [global_compiler_lock, ffi.lib._lock], ids=["Numba", "LLVM"])
def test_a_child_can_compile_though_a_thread_was_compiling(new_kernel, lock):
    kernel, held = new_kernel(), threading.Event()

    def compile_slowly():
        with lock:
            held.set()
            time.sleep(0.2)

    threading.Thread(target=compile_slowly).start()
    held.wait()
    child = multiprocessing.get_context("fork").Process(target=compilations, args=[kernel])
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
