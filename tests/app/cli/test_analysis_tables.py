import numpy as np

from app.cli.output import analysis_tables
from core.geography.maps import Map, Region
from validation import questions


def test_a_risk_map_s_table_names_regions_edges_and_islands_as_text(capsys):
    regions = [Region(str(n), n, 0, f"[bold]{n}") for n in range(4)]
    map_ = Map.of(regions, "planar", adjacency=[("0", "1"), ("1", "2"), ("0", "2")])
    observed, expected = np.array([10, 900, 10, 10]), np.full(4, 10.0)
    result = questions.risk_map(map_, observed, expected, graph="pruned", sweeps=100, warm_up=20)
    analysis_tables.show({"kind": "risk_map", "threshold": 1}, result, map_)
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if "[bold]" in line).split()[::7] == ["900", "[bold]1"]
    assert any("[bold]0 and [bold]2" in line for line in lines)
    assert "Regions with no neighbour (1): [bold]3." in lines


def test_a_context_tree_s_table_has_the_reach_and_the_regions(capsys):
    lattice = np.random.default_rng(0).random((24, 36)) < np.repeat([0.1, 0.8], 18)
    result = questions.context_tree(lattice, cell=0.5, regions=2)
    analysis_tables.show({"kind": "context_tree"}, result, None)
    shown = capsys.readouterr().out
    assert "Dependence reaches frame 1, a distance of 0.5" in shown
    assert shown.splitlines()[-12:] == result["labels"][::2]
