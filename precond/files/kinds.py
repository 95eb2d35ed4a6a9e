"""What kind of file some bytes are. Names are never trusted."""

import re

from .boeing import HEADER
from .market import BANNER
from .text import to_plain
from .unpack import HEAD_BYTES

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "workbook": rb"PK\x03\x04.{26}(?:\[Content_Types\]|mimetype|docProps/|_rels/|xl/)|\xd0\xcf\x11\xe0",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "npy": rb"\x93NUMPY",
    "tar": rb"[^\x00].{99}[0-7 \x00]{7}[ \x00].{40}[0-7 ]{6}(?:\x00 |[0-7 ]\x00)",
    "hdf5": rb"MATLAB 7\.3|\x89HDF",
    "matlab": rb".{124}(?:\x00\x01IM|\x01\x00MI)",
    "matlab 4": rb"[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z]",
    "octave": rb"# Created by Octave",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "petsc": rb"\x00\x12\x7b[\x4e\x50]",
    "pickle": rb"\x80[\x02-\x05]",
    "pointer": rb"version https://git-lfs",
}
_PATTERNS = {kind: re.compile(signature, re.S) for kind, signature in _SIGNATURES.items()}

READABLE = ("gzip", "bzip2", "xz", "zip", "npy", "tar", "matlab", "market", "boeing")

_FORMATS = "Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB .mat, .npz or .npy"
REFUSALS = {
    "empty": "the file is empty; export it again",
    "workbook": "it is a spreadsheet workbook; save the sheet as CSV",
    "hdf5": "it is an HDF5 or MATLAB v7.3 file, which is not read; in MATLAB, save it with the option '-v7'",
    "matlab 4": "it is a MATLAB v4 file, which is not read; in MATLAB, save it with the option '-v7'",
    "octave": "it is in Octave's text format, which is not read; in Octave, save it with the option -v7",
    "zstd": "it is compressed with Zstandard, which is not read; unpack it first",
    "petsc": "it is in PETSc's binary format, which is not read; export it as Matrix Market",
    "pickle": "it is a Python pickle, which is not safe to load; save it with scipy.sparse.save_npz",
    "pointer": "it is a Git LFS pointer, not the data; run `git lfs pull`",
    "page": "it is a web page or XML, perhaps from a failed download; fetch the file again",
    "binary": f"its format is unknown; export it as {_FORMATS}",
    "text": (
        "its format is unknown: it has no banner such as '%%MatrixMarket matrix coordinate real general' "
        f"and no Harwell-Boeing header; export it as {_FORMATS}"
    ),
}


def kind_of(data: bytes) -> str:
    """One of READABLE, or a key of REFUSALS."""
    head = data[:HEAD_BYTES]
    for kind, pattern in _PATTERNS.items():
        if pattern.match(head):
            return kind
    text = to_plain(head, whole=False)
    if BANNER.search(text):
        return "market"
    if HEADER.match(text):
        return "boeing"
    if b"\0" in text:
        return "binary"
    if re.match(rb"\s*<(?:!doctype|html|\?xml)", text, re.I):
        return "page"
    return "text" if text.strip() or len(data) > HEAD_BYTES else "empty"
