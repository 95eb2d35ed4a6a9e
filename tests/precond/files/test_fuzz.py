"""Damaged files give one of our errors or a sound result; PRECOND_FUZZ sets the number of trials."""

import gzip
import io
import os
import random
import re
import tarfile
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from precond.errors import InputError, PrecondWarning
from precond.files import market_body, read_matrix, read_vector
from tests.precond.files.beam import WRITTEN, K, abaqus, entries, harwell_boeing

TRIALS = int(os.environ.get("PRECOND_FUZZ", "100"))
A = sp.csc_array([[4.5, -1e-7, 0], [2, 5e20, 0.25], [0, -3, 6.125]])
PIECES = [*(bytes([c]) for c in b'0019-+.,;eD%#"( \t\r\n\0\xff'), b"99999999999", b"\xff\xff\xff\x7f", b"nan", b""]


def sample(write, *arguments, mode=io.BytesIO, **options):
    stream = mode()
    write(stream, *arguments, **options)
    return stream.getvalue() if mode is io.BytesIO else stream.getvalue().encode()


def tar(stream, data):
    with tarfile.open(fileobj=stream, mode="w") as archive:
        member = tarfile.TarInfo("m/m.mtx")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    stream.truncate(1100)


MARKET = sample(scipy.io.mmwrite, A)
SAMPLES = {
    "market": MARKET,
    "symmetric array": sample(scipy.io.mmwrite, (A + A.T).toarray() * 1j, symmetry="symmetric"),
    "utf-16": MARKET.decode().encode("utf-16"),
    "boeing": sample(scipy.io.hb_write, A, mode=io.StringIO),
    "mat": sample(scipy.io.savemat, {"Problem": {"A": A, "b": np.ones(3) * 1j, "c": np.array([1, "x"], object)}}),
    "compressed mat": sample(scipy.io.savemat, {"A": A}, do_compression=True),
    "npy": sample(np.save, A.toarray()),
    "npz": sample(sp.save_npz, A),
    "gzip": gzip.compress(MARKET, mtime=0),
    "tar": sample(tar, MARKET),
    "triplets": entries("{},{},{}").encode(),
    "dense": sample(np.savetxt, K, "%g", ";"),
    "abaqus": abaqus(np.tril(K)).encode(),
    "hypre": ("1 6 1 6\n" + entries("{} {} {}")).encode(),
    "boeing with a load": harwell_boeing().encode(),
    "petsc": (WRITTEN / "petsc.dat").read_bytes(),
    "octave": (WRITTEN / "octave.txt").read_bytes(),
    "csv": b'sep=;\n;"b"\n0;1,5\n1;"-2e3"\n2;1.234,5\n',
    "column": b"load\n1.5\n-2\n1+2j\n",
}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        place = rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), bytes([rng.randrange(20)])])
        data[place : place + rng.choice([len(piece)] * 6 + [0, 1, 9, len(data)])] = piece
    return bytes(data)


def outcome(read, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrecondWarning)
        try:
            result = read(path, max_rows=1e4)
        except InputError as error:
            assert "\n" not in str(error)  # noqa: PT017
            return None
    if sp.issparse(result):
        result.check_format(full_check=True)
    assert np.isfinite(result.data if sp.issparse(result) else result).all()
    return result


@pytest.mark.parametrize("kind", SAMPLES)
def test_no_other_error_escapes(saved, kind):
    rng = random.Random(kind)
    assert outcome(read_vector if kind in ("csv", "column") else read_matrix, saved(SAMPLES[kind])) is not None
    for _ in range(TRIALS):
        outcome(rng.choice([read_matrix, read_vector]), saved(damaged(SAMPLES[kind], rng)))


@pytest.mark.parametrize("layout", ["csr", "coo", "dia", "bsr"])
def test_damage_behind_the_checksums_of_an_npz(saved, layout):
    rng, source = random.Random(layout), zipfile.ZipFile(io.BytesIO(sample(sp.save_npz, A.asformat(layout))))
    for _ in range(TRIALS // 2):
        stream, chosen = io.BytesIO(), rng.choice(source.namelist())
        with zipfile.ZipFile(stream, "w") as archive:
            for name in source.namelist():
                archive.writestr(name, damaged(source.read(name), rng) if name == chosen else source.read(name))
        outcome(read_matrix, saved(stream.getvalue()))


def by_python(body):
    """The entries as Python's own strict parsers read them."""
    expected = np.zeros(A.shape)
    for line in re.split("[\r\n]", body.decode("latin-1")):
        if words := re.split(r"(?:^|\s)[%#]", line)[0].split():
            i, j, value = words
            value = re.sub(r"(?<=[\d.])(?=[+-])", "e", value.lower().replace("d", "e").replace("q", "e"))
            expected[int(i) - 1, int(j) - 1] += float(value)
    return expected


@pytest.mark.parametrize("few", [0, 1000])
def test_damaged_entries_are_read_as_they_stand_or_not_at_all(saved, monkeypatch, few):
    monkeypatch.setattr(market_body, "_FEW_ENTRIES", few)
    rng, (head, size, body), accepted = random.Random(0), MARKET.partition(b"3 3 7\n"), 0
    for _ in range(4 * TRIALS):
        text = damaged(body, rng)
        if (result := outcome(read_matrix, saved(head + size + text))) is not None:
            assert np.allclose(result.toarray(), by_python(text.removesuffix(b"\x1a")), 1e-15, 0), text
            accepted += 1
    assert accepted > TRIALS / 10


@pytest.mark.parametrize("kind", ["market", "symmetric array", "boeing", "mat", "npy", "npz", "gzip"])
def test_no_truncation_changes_the_matrix_in_silence(saved, kind):
    whole = read_matrix(saved(SAMPLES[kind]))
    for length in range(len(SAMPLES[kind])):
        try:
            cut = read_matrix(saved(SAMPLES[kind][:length]))
        except (InputError, PrecondWarning):
            continue
        assert (cut != whole).nnz == 0, length
