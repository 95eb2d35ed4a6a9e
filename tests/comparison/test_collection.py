import csv
import gzip
import socket

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.comparison.matrices import collection, download
from precond.comparison.matrices.download import UnavailableError, cache_folder, mirror_url
from precond.comparison.matrices.standins import trefethen
from precond.errors import FileFormatError, InputError
from tests.mirror import archive
from tests.support import formats_folder, matrix_folder, real_matrix

ENTRY = collection.find("Trefethen_2000")
PATH = "/MM/JGD_Trefethen/Trefethen_2000.tar.gz"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(scope="module")
def packed():
    return archive(ENTRY.name, trefethen(2000))


def raw(start, then=b"", pause=0):
    """An answer from its status on, which may go on for ever."""

    def answer(handler):
        handler.wfile.write(b"HTTP/1.1 " + start)
        while then and not handler.server.closing.wait(pause):
            handler.wfile.write(then)

    return answer


def cached_files():
    return [path.name for path in cache_folder().rglob("*") if path.is_file()]


def test_the_default_mirror_of_every_test_is_on_loopback():
    assert mirror_url().startswith("http://127.0.0.1:")


def test_the_paper_set_is_the_published_table_in_its_order():
    printed = [f"{row['group']}/{row['name']}" for row in collection.read_facts("published.csv")]
    assert [str(entry) for entry in collection.entries("paper")] == printed
    assert len(printed) == 38
    assert "Nasa/nasa1824" in printed


def test_sizes_equal_the_collections_own_index():
    with (formats_folder() / "ssstats.csv").open() as stream:
        index = {f"{row[0]}/{row[1]}": (int(row[2]), int(row[4])) for row in csv.reader(stream) if row[4:]}
    for entry in collection.expand(collection.SETS):
        assert (entry.n, entry.nnz) == index[str(entry)]


@pytest.mark.parametrize("set_name", collection.SETS)
def test_every_listed_matrix_loads_from_the_folder(set_name):
    for entry in collection.entries(set_name):
        A = collection.load(entry, matrix_folder(), offline=True)
        assert isinstance(A, sp.csr_array)
        assert (A.shape[0], A.nnz) == (entry.n, entry.nnz)


def test_an_installed_package_reads_its_own_data(tmp_path, monkeypatch):
    for folder, content in (("data", "checkout"), ("precond/data", "wheel")):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "facts.csv").write_text(f"source\n{content}\n")
    monkeypatch.setattr(collection, "__file__", str(tmp_path / "precond/comparison/matrices/collection.py"))
    assert collection.read_facts("facts.csv") == [{"source": "wheel"}]


def test_names_sets_and_patterns_expand_without_repeats():
    found = collection.expand(["hb/BCSSTK14", "nasa2*", "bcsstk14"])
    assert [entry.name for entry in found] == ["bcsstk14", "nasa2146", "nasa2910"]


@pytest.mark.parametrize(("name", "hint"), [("bcstk14", "HB/bcsstk14"), ("Boeing/nasa1824", "Nasa/nasa1824")])
def test_an_unknown_name_gets_a_suggestion(name, hint):
    with pytest.raises(InputError, match=f"did you mean {hint}"):
        collection.expand([name])


@given(st.integers(2, 40), st.integers(0, 2**32 - 1))
def test_checksum_sees_content_and_not_storage(n, seed):
    rng = np.random.default_rng(seed)
    A = (trefethen(n) * rng.random()).tocoo()
    order = rng.permutation(A.nnz)
    entries = (np.r_[A.data[order], 0], (np.r_[A.row[order], 0], np.r_[A.col[order], n - 1]))
    assert collection.checksum(sp.coo_array(entries, shape=A.shape)) == collection.checksum(A)
    changed = A.copy()
    changed.data[order[0]] *= 1 + 1e-6
    assert collection.checksum(changed) != collection.checksum(A)
    assert collection.checksum(A.tocsr()[::-1, ::-1]) != collection.checksum(A)


def test_checksum_survives_a_copy_with_fewer_digits():
    A = real_matrix("Bai/mhd3200b").copy()
    A.data = np.array([float(f"{value:.14e}") for value in A.data])
    assert collection.checksum(A) == collection.find("mhd3200b").checksum


def test_checksum_is_the_same_for_the_collections_matlab_file():
    A = scipy.io.loadmat(formats_folder() / "mat/Cannizzo/sts4098.mat")["Problem"]["A"][0, 0]
    assert collection.checksum(A) == collection.find("sts4098").checksum


def test_trefethen_from_its_definition_is_the_collections():
    assert collection.checksum(trefethen(2000)) == ENTRY.checksum


def test_a_namesake_of_the_same_size_is_refused(tmp_path):
    (tmp_path / ENTRY.group).mkdir()
    with gzip.open(tmp_path / f"{ENTRY}.mtx.gz", "wb") as stream:
        scipy.io.mmwrite(stream, trefethen(2000) + sp.eye_array(2000))
    with pytest.raises(FileFormatError, match=r"is not JGD_Trefethen/Trefethen_2000.*replace or delete"):
        collection.load(ENTRY, tmp_path, offline=True)


def test_a_folder_that_does_not_exist_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PRECOND_MATRICES", str(tmp_path / "typo"))
    with pytest.raises(InputError, match=r"PRECOND_MATRICES is .*typo"):
        collection.load(ENTRY, offline=True)


@pytest.mark.parametrize("name", ["HB/bcsstk27", "HB/nos5", "Bai/mhd1280b", "FIDAP/ex3", "FIDAP/ex5"])
def test_a_real_archive_downloads_once_and_equals_the_local_file(name, mirror, monkeypatch):
    mirror.serve_folder(formats_folder())
    expected = real_matrix(name)
    monkeypatch.delenv("PRECOND_MATRICES")
    monkeypatch.setenv("PRECOND_MIRROR", mirror.url + "/")
    for _ in range(2):
        assert abs(collection.load(collection.find(name)) - expected).max() == 0
    assert mirror.requests == [f"/MM/{name}.tar.gz"]


@pytest.mark.usefixtures("no_matrix_folder")
class TestDownload:
    def test_the_cache_serves_offline(self, mirror, packed):
        mirror.answers[PATH] = packed
        with pytest.raises(UnavailableError, match="downloads are off"):
            collection.load(ENTRY, offline=True, mirror=mirror.url)
        assert mirror.requests == []
        collection.load(ENTRY, mirror=mirror.url)
        assert collection.load(ENTRY, offline=True)[1999, 1999] == 17389  # the 2000th prime
        assert cached_files() == ["Trefethen_2000.tar.gz"]

    def test_a_folder_comes_before_the_network(self, mirror, packed, tmp_path):
        (tmp_path / ENTRY.group).mkdir()
        (tmp_path / f"{ENTRY}.tar.gz").write_bytes(packed)
        assert collection.load(ENTRY, tmp_path, mirror=mirror.url).nnz == ENTRY.nnz
        assert mirror.requests == []

    @pytest.mark.parametrize(
        ("fault", "message", "lasting"),
        [
            ("absent", "status 404", False),
            ("overloaded", "status 503", True),
            ("login page", "was not kept", False),
            ("half an archive", "was not kept", False),
            ("another matrix", "is not JGD_Trefethen", False),
            ("cut off", "connection .* failed", True),
            ("silent", "silent for", True),
            ("dripping", "took over", True),
            ("endless", "too large", False),
        ],
    )
    def test_a_bad_answer_leaves_nothing_behind(self, fault, message, lasting, mirror, packed, monkeypatch):
        def cut_off(handler):
            handler.begin(len(packed))
            handler.wfile.write(packed[:5000])

        def stream(chunk, pause):
            def answer(handler):
                handler.begin(2**40)
                while not mirror.closing.wait(pause):
                    handler.wfile.write(chunk)

            return answer

        mirror.answers[PATH] = {
            "absent": lambda: 404,
            "overloaded": lambda: 503,
            "login page": lambda: b"<html>Please sign in</html>",
            "half an archive": lambda: packed[: len(packed) // 2],
            "another matrix": lambda: archive(ENTRY.name, 2 * trefethen(2000)),
            "cut off": lambda: cut_off,
            "silent": lambda: lambda _: mirror.closing.wait(),
            "dripping": lambda: stream(bytes(512), 0.01),
            "endless": lambda: stream(bytes(2**20), 0),
        }[fault]()
        if limit := {"silent": "SILENCE_SECONDS", "dripping": "TOTAL_SECONDS"}.get(fault):
            monkeypatch.setattr(download, limit, 0.2)
        with pytest.raises(UnavailableError, match=message) as caught:
            collection.load(ENTRY, mirror=mirror.url)
        assert caught.value.lasting == lasting
        assert cached_files() == []

    @pytest.mark.parametrize(
        "start",
        [b"", b"200 OK\r\nServer: ", b"200 OK\r\nContent-Length: 99999\r\n\r\n", b"200 OK\r\n" + CHUNKED],
        ids=["status", "header", "body", "chunk size"],
    )
    def test_a_trickle_ends_at_the_deadline(self, start, mirror, monkeypatch):
        monkeypatch.setattr(download, "TOTAL_SECONDS", 0.2)
        mirror.answers[PATH] = raw(start, then=b"0", pause=0.05)
        with pytest.raises(UnavailableError, match="took over"):
            collection.load(ENTRY, mirror=mirror.url)

    def test_a_redirects_body_is_not_read(self, mirror, packed, monkeypatch):
        monkeypatch.setattr(download, "TOTAL_SECONDS", 10)
        mirror.answers[PATH] = raw(b"302 Found\r\nLocation: /moved\r\n\r\n", then=bytes(4096), pause=0.01)
        mirror.answers["/moved"] = packed
        assert collection.load(ENTRY, mirror=mirror.url).nnz == ENTRY.nnz

    def test_a_length_that_is_given_twice_is_read(self, mirror, packed):
        mirror.answers[PATH] = raw(b"200 OK\r\n" + 2 * (b"Content-Length: %d\r\n" % len(packed)) + b"\r\n" + packed)
        assert collection.load(ENTRY, mirror=mirror.url).nnz == ENTRY.nnz

    @pytest.mark.parametrize(
        "head",
        [
            b"200 OK\r\nContent-Length: 1\r\nContent-Length: 2",
            b"302 Found\r\nLocation: http://[::1",
            b"302 Found\r\nLocation: http://127.0.0.1:port/",
            b"302 Found\r\nLocation: /\xff",
            b"302 Found\r\nLocation: gopher://127.0.0.1/",
            b"302 Found\r\nLocation: " + PATH.encode(),
        ],
    )
    def test_a_malformed_answer_is_named(self, head, mirror):
        mirror.answers[PATH] = raw(head + b"\r\n\r\n")
        with pytest.raises(UnavailableError, match="malformed"):
            collection.load(ENTRY, mirror=mirror.url)

    @pytest.mark.parametrize("name", ["gone.pem", "empty.pem"])
    def test_stale_certificates_are_named(self, name, mirror, tmp_path, monkeypatch):
        (tmp_path / "empty.pem").touch()
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / name))
        with pytest.raises(UnavailableError, match="REQUESTS_CA_BUNDLE"):
            collection.load(ENTRY, mirror=mirror.url.replace("http", "https"))

    def test_a_refused_connection_is_named(self):
        with socket.socket() as deaf:
            deaf.bind(("127.0.0.1", 0))
            with pytest.raises(UnavailableError, match=r"connection .* failed"):
                collection.load(ENTRY, mirror=f"http://127.0.0.1:{deaf.getsockname()[1]}")

    def test_an_unwritable_cache_names_the_remedy(self, tmp_path, monkeypatch):
        (tmp_path / "file").touch()
        monkeypatch.setenv("PRECOND_CACHE", str(tmp_path / "file"))
        with pytest.raises(UnavailableError, match="set PRECOND_CACHE"):
            collection.load(ENTRY)


@pytest.mark.parametrize("text", ["matrices", "/some/folder", "http://", "http://[oops"])
def test_a_mirror_must_be_a_url(text):
    with pytest.raises(InputError, match="not an http"):
        mirror_url(text)
