"""The graph from coordinates, an edge list or an adjacency matrix."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from tvlds.errors import InputError
from tvlds.reading.table import read_table

CHAIN = {("Aue", "Bonn"): 1.0, ("Bonn", "Celle"): 1.0, ("Celle", "Düren"): 1.0}
WEIGHTED = dict(zip(CHAIN, [0.5, 2.0, 3.0], strict=True))
MATRIX = np.diag([0.5, 2.0, 3.0], 1) + np.diag([0.5, 2.0, 3.0], -1)


def test_coordinates_in_the_same_or_another_file(long, stations, save, links):
    other = save(stations[::-1].to_csv(sep=";", decimal=",", index=False).upper())
    for data in (
        read_table(long.merge(stations), neighbors=1),
        read_table(long, other, neighbors=1),
    ):
        assert links(data) == CHAIN and data.spherical
        assert data.pos.tolist() == stations[["longitude", "latitude"]].to_numpy().tolist()


def test_distances_are_on_the_sphere_unless_the_columns_are_x_and_y(long, stations, links):
    stations["longitude"] = [179, -179, 170, -170]
    assert ("Aue", "Bonn") in links(read_table(long, stations, neighbors=1))
    for names, given in ((["x", "y"], None), (["a", "b"], ["a", "b"])):
        plane = stations.set_axis(["station", *names], axis=1)
        data = read_table(long, plane, neighbors=1, coordinate_columns=given)
        assert set(links(data)) == {("Aue", "Celle"), ("Bonn", "Düren")} and not data.spherical


def test_names_match_by_any_column_and_without_leading_zeros(long, stations, links):
    stations.insert(0, "id", [1, 2, 3, 4])
    assert (
        links(read_table(long, stations.rename(columns={"station": "label"}), neighbors=1)) == CHAIN
    )
    long["station"] = np.repeat(["001", "002", "003", "004"], 20)
    assert read_table(long, stations).node_ids == ["001", "002", "003", "004"]


@pytest.mark.parametrize("position", [(np.nan, np.nan), (-999, -999), (0, 0)])
def test_a_station_without_coordinates_is_left_out(position, long, stations, noted):
    stations.iloc[3, 1:] = position
    data = read_table(long, stations)
    assert data.node_ids == ["Aue", "Bonn", "Celle"] and noted(data, "without coordinates: Düren")
    fresh = read_table(long, stations, graph=False)
    assert fresh.pos.isnan().any(axis=1).tolist() == [False, False, False, True]


def test_a_station_without_history_hangs_on_to_the_others(long, stations, noted, links):
    stations.loc[4] = "Borna", 9.4, 50.25
    data = read_table(long, stations, neighbors=1)
    assert links(data) == CHAIN | {("Bonn", "Borna"): 1.0}
    assert data.x[2].isnan().all() and noted(data, "no values", "Borna")
    assert read_table(long, stations, keep_empty=False).num_nodes == 4


def test_a_catalogue_of_stations_is_not_kept_unasked(long, stations, noted):
    more = pd.DataFrame({"station": list("vwxyz"), "longitude": range(5), "latitude": 40})
    data = read_table(long, pd.concat([stations, more]))
    assert data.num_nodes == 4 and noted(data, "Left out 5 stations", "data.keep_empty=true")
    assert read_table(long, pd.concat([stations, more]), keep_empty=True).num_nodes == 9


def test_coincident_and_moved_stations(long, stations, noted, links):
    stations.loc[1, "longitude"] = 7.5
    rows = long.merge(stations)
    rows.loc[79, "longitude"] = 14.6
    data = read_table(rows, neighbors=1)
    assert ("Aue", "Bonn") in links(data) and noted(data, "sharing a position", "Aue, Bonn")
    assert data.pos[3, 0] == 14.5 and noted(data, "several positions", "Düren")


def test_no_graph(long):
    assert read_table(long).edge_index is None
    with pytest.raises(InputError, match=r"data.stations=.*data.edges=.*data.adjacency="):
        read_table(long, graph=True)


def test_bad_station_files(long, stations):
    with pytest.raises(InputError, match=r"No station of the data \(Aue"):
        read_table(long, stations.assign(station=list("wxyz")))
    with pytest.raises(InputError, match="no longitude and latitude"):
        read_table(long, stations[["station", "latitude"]])
    with pytest.raises(InputError, match=r"row 0: 'latitude' is -121.*swapped"):
        read_table(long, stations.assign(latitude=-121))


@pytest.mark.parametrize(
    "header", ["source,target,weight\n", "From,To,Weight\n", "one,other,weight\n", ""]
)
def test_edge_lists(header, long, save, links):
    text = header + "Bonn,Aue,0.5\n\nbonn,Celle,2\nCelle,Düren,2\nDüren,Celle,4\nAue,Aue,1\n"
    assert links(read_table(long, edges=save(text))) == WEIGHTED


def test_edges_as_tuples_with_unknown_and_lonely_nodes(long, noted):
    data = read_table(long, edges=[("Aue", "Bonn"), ("Bonn", "Celle"), ("Celle", "Zeitz")])
    assert data.edge_weight is None and data.x[4].isnan().all()
    assert noted(data, "without any edge", "Düren") and noted(data, "no values", "Zeitz")


def test_a_distance_is_not_taken_for_a_weight(long, save, noted):
    data = read_table(long, edges=save("from,to,distance\nAue,Bonn,300\n"))
    assert data.edge_weight is None and noted(data, "distance")


def test_adjacency_matrices(long, wide, stations, save, links):
    names = stations.station.tolist()
    frame = pd.DataFrame(MATRIX, names, names)
    for matrix in (
        frame,
        MATRIX,
        np.triu(MATRIX),
        scipy.sparse.csr_array(MATRIX),
        save(frame.iloc[::-1].to_csv(), "both.csv"),
        save(frame.rename_axis("id").reset_index().iloc[:, ::-1].to_csv(index=False), "last.csv"),
        save(frame.to_csv(index=False), "top.csv"),
        save(frame.to_csv(index=False, header=False), "none.csv"),
    ):
        assert links(read_table(long, stations, adjacency=matrix)) == WEIGHTED
    assert links(read_table(wide.iloc[:, ::-1], adjacency=MATRIX[::-1, ::-1])) == WEIGHTED


def test_an_unlabelled_matrix_never_follows_the_order_of_rows(long, links):
    assert links(read_table(long[::-1], adjacency=MATRIX)) == WEIGHTED


def test_a_matrix_with_numbers_for_names(wide, save, links):
    frame = pd.DataFrame(MATRIX > 0, dtype=int)
    expected = {("0", "1"): 1.0, ("1", "2"): 1.0, ("2", "3"): 1.0}
    for matrix in (frame, save(frame.to_csv()), save(frame.to_csv(index=False), "top.csv")):
        assert links(read_table(wide.set_axis(range(4), axis=1), adjacency=matrix)) == expected


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"edges": [("Aue", "Bonn", -1)]}, "weight of 0 or more"),
        ({"edges": [("Aue", None)]}, "one node only"),
        ({"edges": [(0, 1)]}, "No station of the data"),
        ({"adjacency": -MATRIX}, "row 1, column 2"),
        ({"adjacency": MATRIX[:3]}, "square"),
        ({"adjacency": MATRIX[:3, :3]}, "3 rows and no names"),
        ({"adjacency": MATRIX, "edges": [("Aue", "Bonn")]}, "one way"),
    ],
)
def test_bad_graphs(graph, message, long):
    with pytest.raises(InputError, match=message):
        read_table(long, **graph)


def test_distances_are_not_taken_for_weights(wide, stations, save, links, advised):
    east = stations.longitude.to_numpy()
    names, apart = stations.station.tolist(), 70 * np.abs(east[:, None] - east)
    frame = pd.DataFrame(apart, names, names)
    listed = save(frame.stack().to_csv(header=False), "listed.csv")
    for graph in (
        {"adjacency": save(frame.to_csv())},
        {"adjacency": apart / 1000},
        {"adjacency": np.tril(apart)},
        {"edges": listed},
    ):
        assert links(advised("distances", "distances", wide, neighbors=1, **graph)) == CHAIN
    assert links(read_table(wide, adjacency=frame, distances=False))["Aue", "Düren"] == 490
    assert len(links(read_table(wide, adjacency=np.exp(-apart / 100)))) == 6
    with pytest.raises(InputError, match="square matrix, not an edge list"):
        read_table(wide, edges=save(frame.to_csv()))
    with pytest.raises(InputError, match="there are none"):
        read_table(wide, stations, distances=True)
    costs = save("from,to,cost\nAue,Bonn,1\nAue,Celle,3\nBonn,Celle,2\nCelle,Düren,4\n")
    assert links(read_table(wide, edges=costs, distances=True, neighbors=1)) == CHAIN


CODES = {"01001": "Aue", "01003": "Bonn", "01005": "Celle", "01007": "Düren"}
NEIGHBOURS = {
    "old.txt": '"Aue, ZZ"\t01001\t"Aue, ZZ"\t01001\n\t\t"Bonn, ZZ"\t01003\n'
    '"Bonn, ZZ"\t01003\t"Aue, ZZ"\t01001\n\t\t"Bonn, ZZ"\t01003\n\t\t"Celle, ZZ"\t01005\n'
    '"Celle, ZZ"\t01005\t"Bonn, ZZ"\t01003\n\t\t"Celle, ZZ"\t01005\n'
    '"Düren, ZZ"\t01007\t"Düren, ZZ"\t01007\n',
    "new.txt": "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
    "Aue, ZZ|01001|Bonn, ZZ|01003|90\nBonn, ZZ|01003|Aue, ZZ|01001|90\n"
    "Bonn, ZZ|01003|Celle, ZZ|01005|7\nCelle, ZZ|01005|Bonn, ZZ|01003|7\nDüren, ZZ|01007|||\n",
    "codes.gal": "0 4 counties FIPS\n1001 1\n1003\n1003 2\n1001 1005\n1005 1\n1003\n1007 0\n\n",
    "numbers.gal": "4\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n",
}


@pytest.mark.parametrize("name", NEIGHBOURS)
def test_lists_of_neighbours(name, wide, save, links):
    path, series = save(NEIGHBOURS[name], name), wide.set_axis(list(CODES), axis=1)
    for keyword in ("edges", "adjacency"):
        data = read_table(series, **{keyword: path})
        assert data.node_ids == list(CODES)
        assert links(data) == {("01001", "01003"): 1, ("01003", "01005"): 1}


def test_a_list_of_neighbours_may_be_matched_by_name(wide, save, links):
    data = read_table(wide.add_suffix(", ZZ"), edges=save(NEIGHBOURS["old.txt"]))
    assert set(links(data)) == {("Aue, ZZ", "Bonn, ZZ"), ("Bonn, ZZ", "Celle, ZZ")}


def features(geometries):
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "id": code, "properties": {"NAME": name}, "geometry": geometry}
            for (code, name), geometry in zip(CODES.items(), geometries, strict=True)
        ],
    }


def square(west, south, gap=0.0):
    corners = np.array([[gap, 0], [1, 0], [1, 1], [gap, 1], [gap, 0]]) + np.array([west, south])
    return {"type": "Polygon", "coordinates": [corners.tolist()]}


def test_geojson_points(wide, stations, save, links):
    pos = stations[["longitude", "latitude"]].to_numpy().tolist()
    points = features({"type": "Point", "coordinates": each} for each in pos)
    data = read_table(wide, save(json.dumps(points), "sites.json"), neighbors=1)
    assert links(data) == CHAIN and data.pos.tolist() == pos and "outlines" not in data
    coded = read_table(wide.set_axis(list(CODES), axis=1), points)
    assert coded.node_names == list(CODES.values()) and "node_names" not in data


def test_areas_are_joined_by_borders_and_not_by_corners(long, wide, save, links):
    areas = features([square(8, 50), square(9, 50, gap=1e-5), square(9, 51), square(20, 40)])
    expected = {("Aue", "Bonn"): 1, ("Bonn", "Celle"): 1}
    path = save(json.dumps(areas), "areas.geojson")
    data = read_table(wide.assign(Germany=1.5), path)
    assert links(data) == links(read_table(wide, edges=path)) == expected and data.spherical
    assert data.pos[0].tolist() == [8.5, 50.5]
    assert [ring.tolist() for ring in data.outlines[3]] == square(20, 40)["coordinates"]
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame.from_features(areas, crs=4326).to_crs(3857)
    joined = frame.merge(long, left_on="NAME", right_on="station").drop(columns="NAME")
    for other in (read_table(wide, frame), read_table(joined)):
        assert links(other) == expected and len(other.outlines[0]) == 1
        np.testing.assert_allclose(other.pos, data.pos)


@pytest.mark.parametrize(
    "text",
    [
        "Stations_id von_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
        "----------- --------- ------------- --------- --------- ------------ ----------\n"
        "00011 19900101            100     50.1000    8.0000 Erlau                Nord Land\n"
        "00012 19900101             -1     51.1000   10.1000 Bad Birken, Kurpark  Nord Land\n",
        "Stations of the network\n\n"
        "ID     NAME                  ST    LAT      LON\n"
        "00011  Erlau                      50.1      8.0\n"
        "00012  Bad Birken, Kurpark   NL   51.1     10.1\n",
    ],
)
def test_station_lists_of_fixed_width(text, wide, save):
    data = read_table(wide.iloc[:, :2].set_axis(["11", "12"], axis=1), save(text, "list.txt"))
    assert data.pos.tolist() == [[8, 50.1], [10.1, 51.1]]
    assert data.node_names == ["Erlau", "Bad Birken, Kurpark"]


def test_station_lists_without_a_header(wide, stations, save, advised):
    rows = stations[["station", "latitude", "longitude"]]
    path = save(rows.to_csv(header=False, index=False))
    assert advised("no header", "coordinate_columns", wide, path).pos[0].tolist() == [7.5, 50.25]
    path = save(rows.assign(longitude=-100 - rows.longitude).to_csv(header=False, index=False))
    assert read_table(wide, path).pos[0].tolist() == [-107.5, 50.25]
    ghcn = "ACW00011604  17.1167  -61.7833   10.1    ST JOHNS COOLIDGE FLD\n"
    ghcn += (
        "USW00094728  40.7789  -73.9692   39.6 NY NEW YORK CNTRL PK TWR              HCN 72506\n"
    )
    data = read_table(wide.iloc[:, :2].set_axis(["ACW00011604", "USW00094728"], axis=1), save(ghcn))
    assert data.pos[1].tolist() == [-73.9692, 40.7789]
    assert data.node_names[1] == "NEW YORK CNTRL PK TWR"


def test_zero_zero_is_a_place_only_among_its_like(long, stations):
    stations[["longitude", "latitude"]] = [[0, 0], [6.6, 0.2], [-100, 40], [145, 14]]
    assert read_table(long, stations).node_ids == ["Bonn", "Celle", "Düren"]
    stations[["longitude", "latitude"]] = [[0, 0], [10, 0], [0, 10], [10, 10]]
    assert read_table(long, stations).num_nodes == 4


def test_a_graph_that_matches_few_names_is_refused(long, stations, advised):
    stations["station"] = ["Aue", "Bonn (Rhein)", "Celle/Aller", "Dueren"]
    assert advised("Only 1 of.*Bonn.*Rhein", "keep_empty", long, stations).node_ids == ["Aue"]
