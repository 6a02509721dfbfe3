import numpy as np
import pytest
import shapely

from tvlds.graph import Graph
from tvlds.report.geography import MOST_AREA_POINTS, Geography


def geography(pos, spherical=True, outlines=None):
    return Geography.of(Graph.from_edge_index([], len(pos)), np.array(pos), spherical, outlines)


@pytest.mark.parametrize(
    "places",
    [
        {(-1.68, 48.11): True, (-4.09, 48.0): True, (-5.5, 47.0): False},  # Rennes, Quimper, Biscay
        {(178.0, -17.8): True, (-172.4, -13.6): True, (-177.0, -15.0): False},  # Fiji, Samoa
    ],
)
def test_towns_lie_on_land_and_the_sea_does_not(places):
    drawn = geography(list(places))
    land = [shapely.Polygon(ring) for ring in drawn.land]
    on_land = [shapely.contains_xy(land, *point).any() for point in drawn.points]
    assert on_land == list(places.values())


def test_plane_coordinates_and_a_single_street_get_no_coast():
    assert geography([[-1.68, 48.11], [-4.09, 48.0]], spherical=False).land == []
    assert geography([[-1.68, 48.11], [-1.681, 48.111]]).land == []


def test_detailed_areas_are_simplified_and_tiny_ones_kept():
    angle = np.linspace(0, 2 * np.pi, 2 * MOST_AREA_POINTS)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    outlines = [[circle, circle / 2], [3 + 1e-6 * circle[::100]]]
    ring, speck = geography([[0.0, 0.7], [3.0, 3.0]], False, outlines).areas
    assert sum(map(len, ring)) < 1_000 and len(speck) == 1
    assert shapely.Polygon(ring[0], ring[1:]).area == pytest.approx(0.75 * np.pi, rel=0.01)


def test_a_boundary_between_areas_follows_their_border():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    corners = np.array([[0.0, 0], [1, 0], [5, 0]])
    drawn = geography(corners + 0.5, False, [[square + corner] for corner in corners])
    segments, edge = drawn.segments(np.array([[0, 1], [1, 2]]))
    border = shapely.multilinestrings(segments[edge == 0].reshape(-1, 2, 2))
    assert border.hausdorff_distance(shapely.LineString([[1, 0], [1, 1]])) < 0.01
    assert segments[edge == 1].tolist() == [[1.5, 0.5, 5.5, 0.5]]
