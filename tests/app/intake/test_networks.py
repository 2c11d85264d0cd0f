from dataclasses import replace

import pytest

from app.intake.problems import InputError
from app.intake.rows.networks import meta_batch, neighbours_batch, network_batch
from app.intake.table import Reading
from core.geography.maps import Edge, Map, Region

MAP = Map.of(
    [Region("01", 0, 0), Region("02", 3, 4), Region("Old Town", 6, 8), Region("ward", None, None)],
    "planar",
)


def read(reader, text, map_=MAP, **options):
    return list(reader(text.encode(), map_, Reading(**options)).whole())


@pytest.mark.parametrize(
    "text",
    [
        "a,b,distance\n01,02,\nward,02,1.5\n02,ward,1.5\n01,01,3\n",
        "Roads\n\nA;B;Length\r\n1;2;\r\n2;ward;1,5\r\n",
        "02 01\n\n  ward\t02   1.5\n",
        "01;02\n02;ward;1,5\n",
        '[["01", "02"], ["02", "ward", 1.5]]',
        '[{"a": "01", "b": "02", "distance": null}, {"a": "02", "b": "ward", "distance": 1.5}]',
    ],
)
def test_a_network_in_each_form(text):
    assert read(network_batch, text) == [Edge("01", "02"), Edge("02", "ward", 1.5)]


def test_straight_lines_and_regions_on_no_edge_are_pointed_out():
    warnings = " ".join(network_batch(b"a,b,hours\n01,02,4\n", MAP, Reading()).warnings)
    assert "1 edge has no `distance`" in warnings and "not used: `hours`" in warnings
    assert "each a zone alone: `Old Town`, `ward`" in warnings


@pytest.mark.parametrize(
    "text",
    [
        '01,Old Town,02\n"ward",,\n',
        "sep=;\r\n1;old town;2\r\n\r\nward\r\n",
        "01\tOld Town\t02\nward\n",
        '[["01", "Old Town", 2], ["ward"]]',
    ],
)
def test_neighbour_lists_in_each_form(text):
    assert read(neighbours_batch, text) == [("01", "Old Town", "02"), ("ward",)]


def test_lists_name_meta_locations_which_then_cannot_be_dropped():
    meta = read(meta_batch, "all two ward\ntwo 01\t02\n")
    assert meta == [("all", "two", "ward"), ("two", "01", "02")]
    map_ = replace(MAP, meta_locations=tuple(meta))
    map_ = replace(map_, neighbours=tuple(read(neighbours_batch, "ward two\n", map_)))
    with pytest.raises(InputError, match="the neighbour lists name `two`"):
        read(meta_batch, "[]", map_)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (network_batch, "01 02 1\n02 01 2\n", "row 2, distance: row 1 has another"),
        (network_batch, "01 02 -1\n", "must not be negative"),
        (network_batch, "01 02 1\n01 ward\n", "row 2, distance: is required, since `ward` has no"),
        (network_batch, "01 02 1\n01 02 1 2\n", "row 2: has 4 values, but needs two regions"),
        (network_batch, "01 03 1\n", "`03` is not a region"),
        (neighbours_batch, "01 02\n02 03\n", "row 2: `03` is not a region"),
        (neighbours_batch, "region,first\n01,02\n", "have no header"),
        (neighbours_batch, "01 02 1\n", "has `01` twice"),
        (neighbours_batch, '{"01": ["02"]}', "must be an array of arrays"),
        (neighbours_batch, '[["01", null]]', "must be text"),
        (meta_batch, "ward 01 02\n", "`ward` is a region"),
        (meta_batch, "m 01\nm 02\n", "row 1 has the same name"),
        (meta_batch, "m\n", "needs a name, and then"),
        (meta_batch, "m 01 n\nn 02 m\n", "holds itself"),
    ],
)
def test_bad_input_is_explained(reader, text, message):
    with pytest.raises(InputError, match=message):
        read(reader, text)
