"""GeoJSON and GeoDataFrames to a table of properties, with a position and maybe an area."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from tvlds.errors import InputError
from tvlds.reading.cells import Shape, Table
from tvlds.reading.formats.frames import read_frame
from tvlds.reading.options import Options


def is_geojson(text: bytes, name: str) -> bool:
    kinds = rb'"(FeatureCollection|Feature|Topology)"'
    opened = text[:100].lstrip().startswith(b"{")
    return name.lower().endswith(".geojson") or (opened and bool(re.search(kinds, text)))


def read_geojson(text: bytes, name: str, options: Options) -> list[Table]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Is the file complete?") from None
    if isinstance(content, dict) and content.get("type") == "Topology":
        raise InputError(
            f"{name} is TopoJSON. Pass geopandas.read_file(...), or save it as GeoJSON."
        )
    return [read_features(content, name)]


def read_features(content: dict[str, Any], name: str) -> Table:
    try:
        features = content.get("features", [content])
        properties = pd.DataFrame([each.get("properties") or {} for each in features], dtype=object)
        ids = [each.get("id") for each in features]
        geometries = [each.get("geometry") for each in features]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a collection of GeoJSON features ({error}).") from None
    if any(each is not None for each in ids):
        properties["feature id" if "id" in properties else "id"] = pd.Series(ids, dtype=object)
    return _located(properties, geometries, name)


def read_geoframe(frame: pd.DataFrame, name: str) -> Table:
    import shapely

    shaped = [key for key, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    shapes = getattr(frame, "geometry", frame[shaped[0]]).array
    if shapes.crs is not None:
        shapes = shapes.to_crs(4326)
    # A long table repeats each shape at every time.
    codes, _ = pd.factorize(shapely.to_wkb(np.asarray(shapes)), use_na_sentinel=False)
    examples = np.unique(codes, return_index=True)[1]
    mappings = [getattr(shapes[row], "__geo_interface__", None) for row in examples]
    plain = pd.DataFrame(frame.drop(columns=shaped))
    return _located(plain, mappings, name, codes)


def _located(
    frame: pd.DataFrame, geometries: list[Any], name: str, rows: np.ndarray | None = None
) -> Table:
    shapes, pos = [], np.full((len(geometries), 2), np.nan)
    for index, geometry in enumerate(geometries):
        try:
            shapes.append(_polygons(geometry))
            pos[index] = _position(geometry, shapes[-1])
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            raise InputError(f"{name}: the geometry of feature {index} is damaged.") from None
    rows = np.arange(len(geometries)) if rows is None else rows
    degrees = not (np.abs(pos) > [360, 90]).any()
    coordinates = pd.DataFrame(
        pos[rows], columns=["longitude", "latitude"] if degrees else ["easting", "northing"]
    )
    place, table = read_frame(coordinates, name), read_frame(frame, name)
    table = Table(
        name, place.header + table.header, place.columns + table.columns, place.lines, "feature"
    )
    table.shapes = [shapes[row] for row in rows] if any(shapes) else None
    return table


def _polygons(geometry: Any) -> Shape:
    kind = geometry and geometry["type"]
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    rings = [
        [np.array(ring, dtype=np.float64)[:, :2] for ring in part if len(ring) > 3]
        for part in parts
    ]
    if not all(np.isfinite(ring).all() for part in rings for ring in part):
        raise ValueError("a corner is not finite")
    return [part for part in rings if part]


def _position(geometry: Any, polygons: Shape) -> Any:
    """A point, the centroid of the largest polygon, or the middle of a line's corners."""
    if polygons:
        return max(
            (_area_and_centroid(polygon[0]) for polygon in polygons), key=lambda each: each[0]
        )[1]
    corners = (geometry or {}).get("coordinates")
    if not corners:
        return np.nan
    if geometry["type"] == "MultiLineString":
        corners = [corner for line in corners for corner in line]
    return np.atleast_2d(np.array(corners, dtype=np.float64))[:, :2].mean(axis=0)


def _area_and_centroid(ring: np.ndarray) -> tuple[float, np.ndarray]:
    here = ring - ring[0]
    after = np.roll(here, -1, axis=0)
    cross = here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1]
    if not (twice := cross.sum()):
        return 0.0, ring.mean(axis=0)
    return abs(twice) / 2, ring[0] + cross @ (here + after) / (3 * twice)
