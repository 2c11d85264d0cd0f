"""Over what distance do cases depend on each other, and is that the same everywhere?

A. Piroutek, D. Duarte and R. Assunção's probabilistic context neighbourhood model (Piroutek's
thesis, UFMG, 2013, first paper).
"""

import math
from collections.abc import Mapping
from datetime import date
from functools import partial
from itertools import islice, takewhile
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from core.analyses.protocol import Analysis, Inputs
from core.config import Config, ConfigError
from core.geography.anonymity import FEWEST_CASES
from core.geography.maps import Map
from core.methods.context_tree import borders, lattices, regions, sampler, trees
from core.methods.context_tree.lattices import LONGEST, SHORTEST, Grid
from core.methods.context_tree.result import ContextTreeResult, FittedTree
from core.methods.context_tree.trees import LatticeCells
from core.numerics.arrays import Floats, Ints
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.settings import EARLIEST, StreamConfig

FEWEST_EVENTS, MOST_EVENTS = 50, 2_000_000
FEWEST_OF_EACH = 10
"""Occupied cells, and empty ones."""
DEEPEST, USUAL_DEPTH, MOST_REGIONS, USUAL_REGIONS, WIDEST = 6, 4, 8, 4, 41

Side = Annotated[int, Field(ge=SHORTEST, le=LONGEST)]
Proportion = Annotated[float, Field(ge=0, le=1)]
Edge = Annotated[float, Field(ge=-1e12, le=1e12)]


class TreeNode(Config):
    """A neighbourhood, and the chance that a cell with it is occupied."""

    counts: list[int] = Field(max_length=DEEPEST, description="Occupied cells in each frame.")
    probability: Proportion = Field(description="That the cell itself is occupied.")
    cells: int | None = Field(None, description="Not used. So that a fitted tree can be sent back.")
    leaf: bool | None = Field(None, description="Not used, likewise.")

    @model_validator(mode="after")
    def _frames_can_hold_them(self) -> Self:
        for frame, count in enumerate(self.counts, 1):
            if not 0 <= count <= 8 * frame:
                raise ValueError(f"frame {frame} has from 0 to {8 * frame} occupied cells")
        return self


class LatticeSimulation(Config):
    """A lattice to draw from a given tree."""

    tree: list[TreeNode] = Field(min_length=1, max_length=20_000)
    rows: Side = 50
    columns: Side = 50

    @model_validator(mode="after")
    def _every_cell_has_a_chance(self) -> Self:
        listed = {tuple(node.counts) for node in self.tree}
        if len(listed) < len(self.tree):
            raise ValueError("`tree` lists the same `counts` twice")
        if () not in listed and (lacking := [n for n in range(9) if (n,) not in listed]):
            raise ValueError(f"`tree` needs a node with `counts` [{lacking[0]}], or a root with []")
        return self


class Dissimilarity(Config):
    """How much two trees' structure, chances and size each count in telling them apart."""

    structure: Proportion = 1
    probability: Proportion = 1
    complexity: Proportion = 1

    def weights(self) -> regions.Weights:
        total = self.structure + self.probability + self.complexity
        return regions.Weights(*(weight / total for weight in self.model_dump().values()))


class ContextTree(Analysis):
    """Finds how far the presence of cases depends on their surroundings, and where that differs.

    Cases are gridded into cells of side `cell`. A cell's context is the number of occupied cells in
    each square frame about it, up to `max_depth` frames. The lattice is then split into up to
    `regions` parts with trees of their own.
    """

    kind: Literal["context_tree"]
    start: date | None = Field(None, ge=EARLIEST, description="Leave out events before this day.")
    end: date | None = Field(None, ge=EARLIEST, description="Leave out events after this day.")
    cell: float | None = Field(
        None, ge=1e-9, le=1e12, description="A cell's side, in km or map units. Else it is chosen."
    )
    box: tuple[Edge, Edge, Edge, Edge] | None = Field(
        None, description="West, south, east and north. Else it holds all but outlying events."
    )
    lattice: Annotated[list[str], BeforeValidator(lattices.read)] | None = Field(
        None,
        description="In place of the stream's events: rows of 0 and 1, north first. Only keys "
        "that see cases are shown it again.",
    )
    simulate: LatticeSimulation | None = Field(None, description="Or a lattice drawn from a tree.")
    max_depth: int | None = Field(
        None, ge=1, le=DEEPEST, description="The most frames. Else 4, or fewer on a small lattice."
    )
    regions: int | None = Field(
        None, ge=1, le=MOST_REGIONS, description="How many. Else the best number, up to 4."
    )
    window: int = Field(11, ge=3, le=WIDEST, description="The side of a site's own lattice.")
    dissimilarity: Dissimilarity = Field(
        Dissimilarity(), description="The weights of its three parts, in proportion."
    )
    refine: bool = Field(True, description="After each cut, move the borders to fit the trees.")
    sweeps: int = Field(500, ge=0, le=2000, description="Of the sampler of lattices.")
    seed: int = Field(1, ge=0, lt=2**63)

    @model_validator(mode="after")
    def _settings_go_together(self) -> Self:
        for wrong, reason in [
            (self.lattice and self.simulate, "give either `lattice` or `simulate`"),
            (
                (self.lattice or self.simulate) and (self.start or self.end or self.box),
                "`start`, `end` and `box` go only with the stream's events",
            ),
            (self.start and self.end and self.end < self.start, "`end` is before `start`"),
            (
                self.box and (self.box[0] >= self.box[2] or self.box[1] >= self.box[3]),
                "`box` is west, south, east and north, so its last two must be the greater",
            ),
            (not any(self.dissimilarity.model_dump().values()), "`dissimilarity` is all 0"),
        ]:
            if wrong:
                raise ValueError(reason)
        return self

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if self.lattice:
            self._depth(len(self.lattice), len(self.lattice[0]))
        elif self.simulate:
            self._depth(self.simulate.rows, self.simulate.columns)
        elif stream.kind != "events":
            raise ConfigError(
                "kind", "a context tree needs a stream of events, or a `lattice` of 0 and 1"
            )
        return self

    def run(self, inputs: Inputs) -> ContextTreeResult:
        random, grid = np.random.default_rng(self.seed), None
        if self.lattice:
            lattice = lattices.of_rows(self.lattice)
        elif self.simulate:
            tree = {tuple(node.counts): node.probability for node in self.simulate.tree}
            whole = np.zeros((self.simulate.rows, self.simulate.columns), np.int64)
            lattice = sampler.draw(
                [tree], whole, self.sweeps, random, lambda s: inputs.progress(s / 4)
            )
        else:
            lattice = (grid := self._grid(inputs)).lattice
        depth = self._depth(*lattice.shape)
        cells = trees.cells_of(lattice, depth)
        occupied = int(cells.occupied.sum())
        warnings = []
        if min(occupied, cells.occupied.size - occupied) < FEWEST_OF_EACH:
            lack = (
                f"{FEWEST_OF_EACH} occupied and {FEWEST_OF_EACH} empty cells are needed away from "
                f"the lattice's edge, and {occupied:,} of its {cells.occupied.size:,} are occupied"
            )
            if grid:
                raise ConfigError("cell", f"{lack}; give another `cell`, `box` or span of days")
            if self.lattice:
                raise ConfigError("lattice", f"{lack}; give a larger one")
            warnings.append(lack)

        labels = self._labels(cells, inputs, FEWEST_CASES if grid else 0, warnings)
        side = grid.cell if grid else self.cell or 1.0
        [fitted], parts = _fitted(cells, np.zeros_like(labels), side), _fitted(cells, labels, side)
        labels = np.pad(labels, depth, "edge")
        if fitted["dependence"]["order"] == depth:
            warnings.append(f"dependence may reach further than `max_depth` ({depth}) lets it")
        chances = [{tuple(n["counts"]): n["probability"] for n in part["tree"]} for part in parts]
        sample = sampler.draw(
            chances, labels, self.sweeps, random, lambda s: inputs.progress(0.5 + s / 2)
        )
        return {
            "study": {
                "source": "events" if grid else "lattice" if self.lattice else "simulation",
                "rows": lattice.shape[0],
                "columns": lattice.shape[1],
                "occupied": int(lattice.sum()),
                "cell": side,
                "box": list(grid.box) if grid else None,
                "events_outside": grid.outside if grid else None,
                "max_depth": depth,
            },
            **fitted,
            "regions": parts,
            "labels": lattices.as_rows(labels),
            "sample": lattices.as_rows(sample),
            "local": {"lattice": lattices.as_rows(lattice)},
            "warnings": warnings,
        }

    def _depth(self, rows: int, columns: int) -> int:
        side = min(rows, columns)
        depth = self.max_depth or min(USUAL_DEPTH, max(2, side // 12))
        if side < 2 * depth + 4:
            raise ConfigError(
                "max_depth", f"{depth} frames need {2 * depth + 4} rows and columns, not {side}"
            )
        return depth

    def _grid(self, inputs: Inputs) -> Grid:
        assert inputs.stream.coordinates
        start, until = self.start or inputs.stream.start, calendar.midnight(self.end or date.max)
        events = inputs.feed.events(calendar.midnight(start) if start else calendar.BEFORE_ALL)
        within = takewhile(lambda event: (event.time or 0) < until + calendar.DAY, events)
        located = (event for event in within if event.x is not None)
        places: Floats = np.array([(e.x, e.y) for e in islice(located, MOST_EVENTS + 1)], float)
        if len(places) > MOST_EVENTS:
            raise ConfigError(
                "start", f"a context tree takes {MOST_EVENTS:,} events; give fewer days"
            )
        if len(places) < FEWEST_EVENTS:
            raise ConfigError(
                "stream", f"{FEWEST_EVENTS} events with a place are needed, not {len(places)}"
            )
        return lattices.of_places(places, inputs.stream.coordinates, self.cell, self.box)

    def _labels(
        self, cells: LatticeCells, inputs: Inputs, fewest: int, warnings: list[str]
    ) -> Ints:
        """Each cell's region, the largest first."""
        labels, made = np.zeros(cells.occupied.shape, np.int64), 1
        least = trees.fit_parts(cells, labels).criteria[0]
        pause = partial(inputs.progress, 0.4)
        if self.regions != 1 and self.window < min(labels.shape):
            inputs.progress(0.25)
            sites = regions.sites_of(cells, self.window, fewest)
            inputs.progress(0.3)
            depth, weights = len(cells.nodes) - 1, self.dissimilarity.weights()
            unlike = regions.dissimilarities(sites.forest, self.window, depth, weights)
            smallest = math.ceil(self.window**2 * len(unlike) / labels.size)
            cuts = regions.partitions(unlike, sites.shape, smallest, pause)
            for cut in islice(cuts, (self.regions or USUAL_REGIONS) - 1):
                trial, made = cut[sites.of_cell], made + 1
                if self.refine:
                    trial = borders.refined(cells, trial, self.window, fewest, pause)
                # A cut is one choice among the sites, and is paid for like any parameter.
                criterion = trees.fit_parts(cells, trial).criteria.sum()
                criterion += (made - 1) * math.log(len(unlike))
                if self.regions or criterion < least:
                    labels, least = trial, criterion
        if made < (self.regions or 1):
            warnings.append(
                f"{made} of the {self.regions} `regions` could be made, since each needs a "
                "window's worth of cells; give a smaller `window`"
            )
        by_size: Ints = np.argsort(np.argsort(-np.bincount(labels.ravel()), kind="stable"))
        return by_size[labels]


def _fitted(cells: LatticeCells, labels: Ints, side: float) -> list[FittedTree]:
    """Each region's tree. By the paper's definition it has a first frame, so whether cells depend
    on each other at all is asked of a tree that may stop at its root."""
    forest, free = trees.fit_parts(cells, labels, least_depth=1), trees.fit_parts(cells, labels)
    parts: list[FittedTree] = []
    for label in range(labels.max() + 1):
        leaves = free.leaf & (free.group == label)
        shares = np.bincount(free.depth[leaves], free.cells[leaves]) / free.cells[leaves].sum()
        order, tree = len(shares) - 1, trees.described(cells, forest, label)
        parts.append(
            {
                "tree": tree,
                "depth": max(order, 1),
                "contexts": sum(node["leaf"] for node in tree),
                "pic": float(forest.criteria[label]),
                "dependence": {
                    "order": order,
                    "distance": float(f"{order * side:.12g}"),
                    "share_by_order": shares.tolist(),
                },
            }
        )
    return parts
