import numpy as np
import pytest
from pydantic import ValidationError
from scipy import ndimage

from core.config import ConfigError
from core.methods.context_tree import lattices
from core.streams.calendar import DAY
from core.streams.observations import Event
from tests.core.methods.scan.running import FIRST, analyse, grid
from validation import context_trees, questions

NOISE = np.random.default_rng(0).random((20, 20)) < 0.4
ROWS = lattices.as_rows(NOISE)


def context_tree(places=(), coordinates="planar", **settings):
    events = [Event("", str(n), FIRST * DAY, *xy) for n, xy in enumerate(np.array(places).tolist())]
    question = {"kind": "context_tree", "sweeps": 5} | settings
    return analyse(question, None, events=events, coordinates=coordinates)


def test_ising_lattices_give_the_first_order_tree_of_table_1():
    runs = [context_trees.fitted((20, seed)) for seed in range(40)]
    depths, orders, chances, _ = map(np.array, zip(*runs, strict=True))
    assert set(depths) == set(orders) == {1}
    errors = np.array(context_trees.PRINTED_DEVIATIONS) * (1 / 40 + 1 / 100) ** 0.5
    assert (abs(chances.mean(axis=0) - context_trees.PRINTED) < 4 * errors).all()


def test_a_lattice_of_two_trees_is_split_along_their_border_and_one_of_one_is_not():
    two = questions.context_tree(context_trees.halved("β = 0.15 and −0.15", 0))
    assert context_trees.share_right(two) > 0.9
    assert [ndimage.label(lattices.of_rows(two["labels"]) == n)[1] for n in (0, 1)] == [1, 1]
    assert len(two["regions"]) == 2
    assert len(questions.context_tree(context_trees.halved("one tree, β = 0.1", 0))["regions"]) == 1


def test_a_tree_can_be_simulated_from_fitted_and_sent_back():
    deep = context_trees.outer_ising(-0.15)
    tree = [{"counts": list(counts), "probability": chance} for counts, chance in deep.items()]
    for _ in range(2):
        source = {"tree": tree, "rows": 90, "columns": 80}
        result = context_tree(simulate=source, cell=0.5, regions=1, sweeps=30)
        tree = result["tree"]
        assert (result["dependence"]["order"], result["dependence"]["distance"]) == (2, 1)
        chances = {tuple(node["counts"]): node["probability"] for node in tree}
        assert [chances[4, 7], chances[4, 9]] == pytest.approx([deep[4, 7], deep[4, 9]], abs=0.1)
    assert lattices.of_rows(result["sample"]).shape == (90, 80)


def test_events_are_gridded_north_first_and_scattered_ones_are_independent():
    rows, columns = np.nonzero(NOISE)
    places = [*np.column_stack([2 * columns + 1, 39 - 2 * rows]), [41, 1]]
    result = context_tree(places, cell=2, box=[0, 0, 40, 40])
    assert (result["local"]["lattice"], result["study"]["events_outside"]) == (ROWS, 1)
    assert result["tree"] == context_tree(lattice=ROWS)["tree"]
    scattered = context_tree(np.random.default_rng(0).random((900, 2)))
    assert scattered["dependence"]["distance"] == 0


def test_cells_on_the_globe_are_square_and_in_km():
    places = np.random.default_rng(0).uniform([10, 60], [10.4, 60.2], (500, 2))
    study = context_tree(places, "geographic", cell=1, box=[10, 60, 10.4, 60.2], regions=1)["study"]
    assert (study["rows"], study["columns"]) == (23, 23)


def test_only_local_shows_where_a_lone_case_is():
    town = np.random.default_rng(0).uniform(0, [12, 44], (500, 2))
    settings = {"cell": 1, "box": [0, 0, 44, 44], "regions": 3, "window": 5}
    one, other = (context_tree([*town, lone], **settings) for lone in ([28, 14], [31, 29]))
    assert one.pop("local") != other.pop("local")
    assert one == other
    boxes = [
        context_tree([*town, lone], regions=1)["study"]["box"] for lone in ([50, 60], [900, 70])
    ]
    assert boxes[0] == boxes[1]


def test_a_lattice_is_read_as_people_write_it():
    lines = [";".join(row) for row in ROWS]
    for form in ROWS, NOISE.tolist(), (NOISE * 1).tolist(), "\ufeff" + "\r\n".join(lines) + "\r\n":
        assert lattices.read(form) == ROWS


def test_too_small_a_lattice_for_the_regions_asked_is_warned_of():
    result = context_tree(lattice=ROWS, regions=8)
    assert "give a smaller `window`" in result["warnings"][0]
    assert len(result["regions"]) < 8


SQUARE = np.random.default_rng(0).random((100, 2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"places": SQUARE[:49]}, "50 events with a place are needed, not 49"),
        ({"places": SQUARE, "end": "2023-12-31"}, "not 0"),
        ({"places": 0 * SQUARE}, "give a `box`"),
        ({"places": SQUARE, "cell": 0.5}, "give a smaller `cell`"),
        ({"places": SQUARE, "cell": 1e-9}, "give a larger `cell`"),
        ({"places": SQUARE, "box": [5, 5, 6, 6]}, "0 of its"),
        ({"box": [1, 0, 0, 1]}, "must be the greater"),
        ({"lattice": ROWS[:5]}, "not 5 by 20"),
        ({"lattice": ROWS * 26}, "not 520 by 20"),
        ({"lattice": [*ROWS, "01"]}, "row 21 has 2 cells"),
        ({"lattice": [[0, 2]]}, "row 1 holds something other"),
        ({"lattice": 7}, "give its rows"),
        ({"lattice": ["1" * 20] * 20}, "10 empty cells are needed"),
        ({"lattice": ROWS[:12], "max_depth": 6}, "need 16 rows"),
        ({"simulate": {"tree": [{"counts": [0], "probability": 1}]}}, r"`counts` \[1\]"),
        ({"simulate": {"tree": [{"counts": [9], "probability": 1}]}}, "from 0 to 8"),
    ],
)
def test_what_is_lacking_is_named(settings, words):
    with pytest.raises((ConfigError, ValidationError), match=words):
        context_tree(**settings)


def test_counts_are_told_to_bring_a_lattice():
    with pytest.raises(ConfigError, match="or a `lattice`"):
        analyse({"kind": "context_tree"}, grid(3))
