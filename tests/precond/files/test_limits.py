import gzip
import io
import json
import os
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io

from precond.errors import InputError, TooLargeError
from precond.files import Limits, limits, read_matrix

BANNER = b"%%MatrixMarket matrix coordinate real general\n"

# Reads each file with 1 GiB of address space to spare and 20 s of processor time in all.
CAPPED = """
import json, resource, sys, psutil
from precond.files import read_matrix, read_vector
process = psutil.Process()
space, seconds = process.memory_info().vms + 2**30, int(sum(process.cpu_times()[:2])) + 20
resource.setrlimit(resource.RLIMIT_AS, (space, space))
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
errors = []
for path in sys.argv[1:]:
    try:
        (read_vector if "vector" in path.rsplit("/")[-1] else read_matrix)(path)
    except ValueError as error:
        errors.append(str(error))
print(json.dumps(errors))
"""


def endless_deflate(start):
    """4 GiB of zeros after `start`, from one block that is repeated."""
    packer = zlib.compressobj(wbits=-15)
    first = packer.compress(start) + packer.flush(zlib.Z_FULL_FLUSH)
    return first + (packer.compress(bytes(2**22)) + packer.flush(zlib.Z_FULL_FLUSH)) * 1024


def zip_that_declares(size):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.npy", b"x")
        archive.infolist()[0].file_size = size
    return stream.getvalue()


def hostile_files():
    member, npy, mat = tarfile.TarInfo("m/m.mtx"), io.BytesIO(), io.BytesIO()
    member.size = 2**32
    np.lib.format.write_array_header_1_0(npy, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    scipy.io.savemat(mat, {"A": np.eye(2)})
    variable = b"\x78\x9c" + endless_deflate(b"")
    return {
        "rows": (BANNER + b"99999999999 99999999999 1\n1 1 1\n", "max_rows"),
        "rows under the limit": (BANNER + b"900000000 900000000 1\n1 1 1\n", "max_expansion"),
        "entries": (BANNER + b"9 9 99999999999999\n1 1 1\n", "max_entries"),
        "entries under the limit": (BANNER + b"9 9 9999999999\n1 1 1\n", "truncated"),
        "array": (BANNER.replace(b"coordinate", b"array") + b"100000 100000\n1\n", "truncated"),
        "boeing": (b"t\n3 1 1 1\nrua 9 9 9999999999 0\n(10I1) (9I1) (9F3.0)\n1111111111\n", "truncated"),
        "npy": (npy.getvalue(), "truncated"),
        "mat": (mat.getvalue().replace(struct.pack("2i", 2, 2), struct.pack("2i", 10**5, 10**5)), "damaged"),
        "dense vector": (BANNER + b"1000000 1000000 1\n1 1 1\n", "max_bytes"),
        "gzip bomb": (gzip.compress(b"")[:10] + endless_deflate(BANNER + b"9 9 9\n"), "max_expansion"),
        "tar bomb": (gzip.compress(b"")[:10] + endless_deflate(member.tobuf()), "max_expansion"),
        "mat bomb": (mat.getvalue()[:128] + struct.pack("2I", 15, len(variable)) + variable, "max_expansion"),
        "zip bomb": (zip_that_declares(2**31 - 1), "max_expansion"),
        "vector bomb": (gzip.compress(b"b\n" + b"1\n" * 2**23), "max_expansion"),
    }


def test_absurd_files_are_refused_under_a_cap_on_memory_and_time(saved):
    cases = hostile_files()
    paths = [saved(content, name) for name, (content, _) in cases.items()]
    expected = [message for _, message in cases.values()]
    for name, start, message in [("holes", b"", "unknown"), ("line", BANNER + b"9 9 9\n", "16 MiB")]:
        paths.append(saved(start, name))
        os.truncate(paths[-1], 2**34)
        expected.append(message)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    for error, message in zip(json.loads(done.stdout), expected, strict=True):
        assert message in error


@pytest.mark.parametrize(("limit", "enough"), [("max_rows", 3), ("max_entries", 2), ("max_bytes", 64)])
def test_limits_are_exact_and_adjustable(saved, limit, enough):
    path = saved(BANNER + b"3 3 2\n1 1 1\n2 2 1\n")
    assert read_matrix(path, **{limit: enough}).nnz == 2
    with pytest.raises(TooLargeError, match=f"{limit}={enough - 1}.*--{limit.replace('_', '-')}"):
        read_matrix(path, **{limit: enough - 1})


def test_expansion_and_members_are_adjustable(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1000)
    path = saved(gzip.compress(BANNER + b"1 1 1\n1 1 1\n" + b"\n" * 10**6))
    with pytest.raises(TooLargeError, match="max_expansion=200"):
        read_matrix(path)
    assert read_matrix(path, max_expansion=np.inf).nnz == 1
    np.savez(tmp_path / "A.npz", A=np.eye(2), n=2)
    with pytest.raises(TooLargeError, match="max_members=1"):
        read_matrix(tmp_path / "A.npz", max_members=1)


def test_the_collections_largest_sizes_are_within_the_defaults():
    assert Limits().max_rows > 226_196_185  # MAWI/mawi_201512020330
    assert Limits().max_entries > 11_588_725_964  # Sybrandt/AGATHA_2015


@pytest.mark.parametrize(("value", "error"), [(0, InputError), (np.nan, InputError), ("9", TypeError)])
def test_bad_limits(value, error):
    with pytest.raises(error, match="max_rows"):
        read_matrix("unread", max_rows=value)
