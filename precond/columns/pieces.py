"""Some columns' entries, packed one after another, and their places among all columns."""

import numpy as np

from ..kernels.structure import copy_spans


def _spans(starts: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    places = starts[columns].astype(np.int64)
    lengths = starts[1:][columns] - places
    return places, lengths.cumsum() - lengths, lengths


def take_columns(entries: np.ndarray, starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    places, packed_places, lengths = _spans(starts, columns)
    packed = np.empty(lengths.sum(), entries.dtype)
    copy_spans(entries, places, packed, packed_places, lengths)
    return packed


def put_columns(packed: np.ndarray, columns: np.ndarray, starts: np.ndarray, entries: np.ndarray) -> None:
    places, packed_places, lengths = _spans(starts, columns)
    copy_spans(packed, packed_places, entries, places, lengths)
