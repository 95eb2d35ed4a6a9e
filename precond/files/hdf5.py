"""MATLAB's v7.3 files, which are HDF5, and other HDF5 files that hold arrays."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..errors import FileFormatError
from .assemble import NO_VALUES, Array, Stored, expand_pointers, from_indices
from .choose import Variable, Wanted, choose_variable
from .limits import Reading
from .unpack import damage_reported

_DEEPEST = 32
_NUMERIC = ("double", "single", "logical", "int", "uint")


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


class _Parser:
    def __init__(self, h5py: Any, reading: Reading) -> None:
        self._h5py, self._reading = h5py, reading
        self.variables: dict[str, Variable] = {}

    def _members(self, group: Any) -> dict[str, Any]:
        """Links could lead to other files. MATLAB keeps its own notes under names such as #refs#."""
        self._reading.count_members(len(group))
        names = [name for name in group if isinstance(group.get(name, getlink=True), self._h5py.HardLink)]
        return {name: group[name] for name in names if not name.startswith("#")}

    def _array(self, dataset: Any) -> Array:
        if not isinstance(dataset, self._h5py.Dataset) or dataset.external or dataset.is_virtual:
            raise FileFormatError(f"{dataset.name!r} is not an array within this file; save it as one")
        size = math.prod(dataset.shape) * dataset.dtype.itemsize
        self._reading.check_unpacked(size, self._reading.file_bytes)
        self._reading.check_memory(3 * size)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    def _dense(self, dataset: Any, by_columns: bool) -> Array:
        if _class(dataset) == "logical":
            raise FileFormatError(NO_VALUES)
        shape = (dataset.shape[::-1] if by_columns else dataset.shape) or (1,)
        self._reading.check_shape(shape[0], math.prod(shape[1:]), math.prod(shape))
        return self._array(dataset).T if by_columns else self._array(dataset)

    def _sparse(self, group: Any, shape: tuple[int, int], parts: dict[str, Any]) -> Stored:
        if _class(group) == "logical":
            raise FileFormatError(NO_VALUES)
        self._reading.check_shape(*shape, 0)
        pointers = self._array(parts["jc"]).ravel()
        entries = int(pointers[-1])
        self._reading.check_shape(*shape, entries)
        # MATLAB may keep spare room, and writes no arrays for a matrix of zeros.
        rows, values = (
            self._array(parts[name]).ravel()[:entries] if entries else np.zeros(0, int) for name in ("ir", "data")
        )
        columns = expand_pointers(pointers, shape[1], values.size, "column")
        return from_indices(values, rows, columns, shape, self._reading)

    def _references(self, dataset: Any) -> list[Any]:
        self._reading.count_members(math.prod(dataset.shape))
        return [dataset.file[reference] for reference in self._array(dataset).ravel()]

    def visit(self, node: Any, name: str, depth: int = 0) -> None:
        if depth > _DEEPEST:
            raise ValueError("a variable is nested too deeply")
        kind = _class(node)
        if isinstance(node, self._h5py.Group):
            members = self._members(node)
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                raise FileFormatError("it is in Octave's HDF5 format, which is not read; save it with -v7 or -text")
            if "MATLAB_sparse" in node.attrs:
                shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), math.prod(members["jc"].shape) - 1
                self.variables[name] = Variable(shape, partial(self._sparse, node, shape, members))
                return
            for key, member in members.items():
                self.visit(member, f"{name}.{key}" if name else key, depth + 1)
        elif not isinstance(node, self._h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty", 0):
            return
        elif self._h5py.check_dtype(ref=node.dtype) is self._h5py.Reference:  # a cell, or a field of several structs
            owner, _, field = name.rpartition(".")
            for k, member in enumerate(self._references(node), 1):
                self.visit(member, f"{name}{{{k}}}" if kind == "cell" else f"{owner}({k}).{field}", depth + 1)
        elif kind.startswith(_NUMERIC) or (not kind and (node.dtype.kind in "iufc" or node.dtype.names)):
            by_columns = bool(kind)
            sizes = node.shape[::-1] if by_columns else node.shape
            self.variables[name] = Variable(sizes, partial(self._dense, node, by_columns))


def read_hdf5(stream: Any, wanted: Wanted, reading: Reading) -> Stored:
    """Only the wanted variable is read from the stream."""
    try:
        import h5py
    except ImportError:  # It is installed with precond only on the Pythons for which it has wheels.
        raise FileFormatError(
            "it is an HDF5 or MATLAB v7.3 file, which needs the package h5py; run `pip install h5py`, or in MATLAB "
            "save the file with the option '-v7'"
        ) from None

    parser = _Parser(h5py, reading)
    faults = KeyError, TypeError, AttributeError
    with damage_reported("HDF5 or MATLAB v7.3 file", *faults), h5py.File(stream, "r") as file:
        parser.visit(file, "")
        return parser.variables[choose_variable(parser.variables, wanted, reading)].load()
