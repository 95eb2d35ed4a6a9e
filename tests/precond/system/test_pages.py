import mmap
import pickle
import tracemalloc

import numpy as np
import psutil
import pytest

from precond.system import pages

LARGE = 1 << 22  # doubles


@pytest.mark.parametrize("count", [0, 5, LARGE + 3])
@pytest.mark.parametrize("dtype", [np.uint32, complex])
def test_it_is_an_ordinary_array(count, dtype):
    array = pages.empty(count, dtype)
    array[:] = np.arange(count)
    assert (array.dtype, array.flags.carray) == (dtype, True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(array)), np.arange(count))


@pytest.mark.skipif(not pages._has_huge_pages(), reason="NumPy's own arrays are used")
def test_its_memory_goes_back_when_the_last_view_is_dropped():
    view = pages.empty(LARGE, float)[1:]
    view[:] = 1
    held = psutil.Process().memory_info().rss
    del view
    assert held - psutil.Process().memory_info().rss > 7 * LARGE


def test_tracemalloc_sees_it():
    tracemalloc.start()
    try:
        pages.empty(LARGE, float)
        now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert now < LARGE
    assert 8 * LARGE <= peak < 9 * LARGE


def test_it_does_without_a_mapping_that_is_refused(monkeypatch):
    def refuse(*arguments):
        raise OSError("no room")

    monkeypatch.setattr(mmap, "mmap", refuse)
    assert pages.empty(LARGE, float).flags.owndata
