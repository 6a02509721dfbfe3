"""Arrays and outlines in the compact forms that the page's script reads."""

from __future__ import annotations

import base64
from collections.abc import Iterable

import numpy as np


def packed(values: np.ndarray) -> str:
    """Little-endian float32, in base64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, dtype="<f4").tobytes()).decode()


def svg_path(rings: Iterable[np.ndarray], origin: np.ndarray, unit: float) -> str:
    """Closed rings as SVG path data, in whole multiples of `unit` from `origin`."""
    parts = []
    for ring in rings:
        corners = np.rint((ring - origin) / unit).astype(np.int64)
        moves = " ".join(map(str, np.diff(corners, axis=0).ravel().tolist()))
        parts.append(f"M{corners[0, 0]} {corners[0, 1]}l{moves}z")
    return "".join(parts).replace(" -", "-")
