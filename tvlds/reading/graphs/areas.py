"""Edges between areas that share a border."""

import numpy as np
import shapely

from tvlds.reading.cells import Shape

TOLERANCE = 1e-3  # of a typical area's width: the gaps that rounded coordinates leave
MIN_BORDER = 8  # tolerances; areas that meet in a corner are within reach along about two


def shared_borders(shapes: list[Shape]) -> np.ndarray:
    """[2, edges], between the shapes that have more than a corner in common."""
    polygons = [[shapely.Polygon(rings[0], rings[1:]) for rings in shape] for shape in shapes]
    owner = np.repeat(np.arange(len(shapes)), list(map(len, polygons)))
    parts = np.array([part for shape in polygons for part in shape], dtype=object)
    reach = TOLERANCE * np.sqrt(
        np.median(np.bincount(owner, shapely.area(parts))[np.unique(owner)])
    )
    pairs = shapely.STRtree(parts).query(parts, predicate="dwithin", distance=reach)
    pairs = pairs[:, owner[pairs[0]] < owner[pairs[1]]]
    outlines = shapely.boundary(parts)
    shared = shapely.length(shapely.intersection(*outlines[pairs])) > 0
    one, other = pairs[:, ~shared]
    near = shapely.intersection(outlines[one], shapely.buffer(parts[other], reach, quad_segs=2))
    shared[~shared] = shapely.length(near) > MIN_BORDER * reach
    return np.unique(owner[pairs[:, shared]], axis=1)
