"""What kind of file some bytes are. Names are never trusted."""

import re

from . import abaqus, hypre, octave
from .boeing import HEADER
from .choose import EXPORT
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
    "hdf5": rb"MATLAB 7\.3|(?:.{512})?\x89HDF\r\n",
    "matlab": rb".{124}(?:\x00\x01IM|\x01\x00MI)",
    "matlab 4": rb"[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z]",
    "octave binary": rb"Octave-1-[LB]",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "petsc": rb"(?:\x00{4})?\x00\x12\x7b[\x4e\x50\x52]",
    "petsc text": rb"(?:Mat|Vec) Object:",
    "pickle": rb"\x80[\x02-\x05]",
    "pointer": rb"version https://git-lfs",
}
_PATTERNS = {kind: re.compile(signature, re.S) for kind, signature in _SIGNATURES.items()}

# In an archive, these win over the other kinds that can be read: a text or a workbook is often a note.
PREFERRED = ("gzip", "bzip2", "xz", "zip", "npy", "tar", "matlab", "market", "boeing")

REFUSALS = {
    "empty": "the file is empty; export it again",
    "matlab 4": "it is a MATLAB v4 file, which is not read; in MATLAB, save it with the option '-v7'",
    "octave binary": "it is in Octave's binary format, which is not read; in Octave, save it with -v7 or -text",
    "zstd": "it is compressed with Zstandard, which is not read; unpack it first",
    "petsc text": "it is PETSc's printout, which leaves out digits; write it with PETSc's binary viewer",
    "pickle": "it is a Python pickle, which is not safe to load; save it with scipy.sparse.save_npz",
    "pointer": "it is a Git LFS pointer, not the data; run `git lfs pull`",
    "page": "it is a web page or XML, perhaps from a failed download; fetch the file again",
    "binary": f"its format is unknown; {EXPORT}",
}


def kind_of(data: bytes) -> str:
    """The name of a format. Those in REFUSALS are not read."""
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
    if octave.VARIABLE.search(text):
        return "octave"
    for kind, start in ("hypre", hypre.MATRIX), ("hypre vector", hypre.VECTOR), ("abaqus load", abaqus.LOAD):
        if start.match(text):
            return kind
    if re.match(rb"\s*<(?:!doctype|html|\?xml)", text, re.I):
        return "page"
    return "text" if text.strip() or len(data) > HEAD_BYTES else "empty"
