"""The graph from coordinates, an edge list or an adjacency matrix."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from tvlds.errors import InputError
from tvlds.reading.table import read_table

CHAIN = {("Aue", "Bonn"): 1.0, ("Bonn", "Celle"): 1.0, ("Celle", "Düren"): 1.0}
WEIGHTED = dict(zip(CHAIN, [0.5, 2.0, 3.0], strict=True))
MATRIX = np.diag([0.5, 2.0, 3.0], 1) + np.diag([0.5, 2.0, 3.0], -1)


def links(data):
    assert data.is_undirected()
    weights = [1.0] * data.num_edges if data.edge_weight is None else data.edge_weight.tolist()
    return {
        (data.node_ids[u], data.node_ids[v]): weight
        for (u, v), weight in zip(data.edge_index.T.tolist(), weights, strict=True)
        if u < v
    }


def test_coordinates_in_the_same_or_another_file(long, stations, save):
    other = save(stations[::-1].to_csv(sep=";", decimal=",", index=False).upper())
    for data in (
        read_table(long.merge(stations), neighbors=1),
        read_table(long, other, neighbors=1),
    ):
        assert links(data) == CHAIN and data.spherical
        assert data.pos.tolist() == stations[["longitude", "latitude"]].to_numpy().tolist()


def test_distances_are_on_the_sphere_unless_the_columns_are_x_and_y(long, stations):
    stations["longitude"] = [179, -179, 170, -170]
    assert ("Aue", "Bonn") in links(read_table(long, stations, neighbors=1))
    for names, given in ((["x", "y"], None), (["a", "b"], ["a", "b"])):
        plane = stations.set_axis(["station", *names], axis=1)
        data = read_table(long, plane, neighbors=1, coordinate_columns=given)
        assert set(links(data)) == {("Aue", "Celle"), ("Bonn", "Düren")} and not data.spherical


def test_names_match_by_any_column_and_without_leading_zeros(long, stations):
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


def test_a_station_without_history_hangs_on_to_the_others(long, stations, noted):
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


def test_coincident_and_moved_stations(long, stations, noted):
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
def test_edge_lists(header, long, save):
    text = header + "Bonn,Aue,0.5\n\nbonn,Celle,2\nCelle,Düren,2\nDüren,Celle,4\nAue,Aue,1\n"
    assert links(read_table(long, edges=save(text))) == WEIGHTED


def test_edges_as_tuples_with_unknown_and_lonely_nodes(long, noted):
    data = read_table(long, edges=[("Aue", "Bonn"), ("Bonn", "Celle"), ("Celle", "Zeitz")])
    assert data.edge_weight is None and data.x[4].isnan().all()
    assert noted(data, "without any edge", "Düren") and noted(data, "no values", "Zeitz")


def test_a_distance_is_not_taken_for_a_weight(long, save, noted):
    data = read_table(long, edges=save("from,to,distance\nAue,Bonn,300\n"))
    assert data.edge_weight is None and noted(data, "distance")


def test_adjacency_matrices(long, wide, stations, save):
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


def test_an_unlabelled_matrix_never_follows_the_order_of_rows(long):
    assert links(read_table(long[::-1], adjacency=MATRIX)) == WEIGHTED


def test_a_matrix_with_numbers_for_names(wide, save):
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
