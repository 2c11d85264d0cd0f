"""Where is risk really raised, and which regions move together?

A. Piroutek's stochastic-neighbourhood model (thesis, UFMG, 2013, second paper), and the classical
model that it extends.
"""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from core.analyses.protocol import Analysis, Inputs
from core.analyses.scan import MOST_CELLS
from core.analyses.study_period import Bound, check_bounds, periods_of
from core.baselines.config import BaselineConfig
from core.config import Config, ConfigError
from core.geography.maps import Map
from core.methods.risk_map import chains, summary
from core.methods.risk_map.classes import Adjacency, AnyClass
from core.methods.risk_map.field import Priors
from core.methods.risk_map.result import RiskMapResult, RiskStudy
from core.methods.scan import exposure, study_counts
from core.methods.scan.study_counts import StudyCounts
from core.numerics.arrays import Floats
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.settings import StreamConfig

FEWEST_REGIONS = 3
LIMITS = {"a fixed graph": (10_000, 2_000_000_000), "a sampled graph": (600, 150_000_000)}
"""The most regions, and the most regions times sweeps of all chains."""
NAMES_SHOWN = 5


def _as_classes(value: object) -> object:
    several = value if isinstance(value, list) else [value]
    return [{"kind": one} if isinstance(one, str) else one for one in several]


class PriorsConfig(Config):
    """The priors of the overall level and of the two variances."""

    shape: float = Field(0.01, ge=1e-3, le=1e4, description="Of both precisions' gamma prior.")
    rate: float = Field(0.01, ge=1e-5, le=1e4)
    mean_deviation: float = Field(10, ge=0.01, le=100, description="Of μ's normal prior about 0.")


class RiskMap(Analysis):
    """Estimates each region's relative risk, borrowing strength from its neighbours.

    `graph` says who the neighbours are: the map's adjacency, or a class of graphs that is sampled
    along with the risks. More `sweeps` and `chains` give surer figures.
    """

    kind: Literal["risk_map"]
    start: Bound | None = Field(None, description="The first period counted, or a date in it.")
    end: Bound | None = Field(None, description="The last. Else the stream's last closed period.")
    graph: Annotated[
        list[AnyClass], Field(min_length=1, max_length=4), BeforeValidator(_as_classes)
    ] = Field(
        [Adjacency(kind="adjacency")],
        description="The classes whose edges make up the graph of neighbours. One class needs no "
        "list, and its `kind` alone stands for its defaults.",
    )
    threshold: float = Field(
        1, gt=0, le=1e6, description="`exceedance` is the chance of a relative risk above this."
    )
    baseline: BaselineConfig | None = Field(
        None, description="Where expectations come from. Else the rows' `expected`, or populations."
    )
    strata: bool = Field(True, description="Adjust the populations' expectations for the strata.")
    priors: PriorsConfig = PriorsConfig()
    chains: int = Field(4, ge=2, le=16)
    sweeps: int = Field(10_000, ge=20, le=1_000_000, description="Of each chain, after warm-up.")
    warm_up: int = Field(1000, ge=0, le=1_000_000, description="Sweeps that are thrown away.")
    seed: int = Field(1, ge=0, lt=2**63)

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if map_ is None:
            raise ConfigError(
                "kind", "a risk map needs a `map` of regions, with their adjacency and populations"
            )
        if len(map_ := map_.placed_part) < FEWEST_REGIONS:
            raise ConfigError("kind", f"a risk map needs {FEWEST_REGIONS} regions, not {len(map_)}")
        fixed = all(one.kind == "adjacency" for one in self.graph)
        regions, work = LIMITS[name := "a fixed graph" if fixed else "a sampled graph"]
        if len(map_) > regions:
            raise ConfigError("graph", f"{name} takes {regions:,} regions, not {len(map_):,}")
        if (asked := len(map_) * self.chains * (self.sweeps + self.warm_up)) > work:
            raise ConfigError(
                "sweeps",
                f"regions times the sweeps of all chains is {asked:,}, over the limit of {work:,} "
                f"for {name}",
            )
        for one in self.graph:
            one.check(map_)
        check_bounds(self.start, self.end, stream.unit)
        baseline = self.baseline and self.baseline.filled(stream.unit, "share")
        return self.model_copy(update={"baseline": baseline})

    def run(self, inputs: Inputs) -> RiskMapResult:
        map_ = inputs.map
        assert map_ is not None
        self.filled(inputs.stream, map_, {})  # the map may have changed since it was asked for
        origin, span = periods_of(inputs, self.start, self.end)
        if len(span) * len(map_) > MOST_CELLS:
            raise ConfigError(
                "start", f"periods times regions may be {MOST_CELLS:,} at most; choose a later one"
            )
        past = study_counts.read(inputs.feed, inputs.stream, map_, span)
        cases = past.cases.table(*past.present.shape) * past.present
        if not cases.any():
            raise ConfigError("stream", "there are no cases in the study period")
        against, table = self._expected(inputs, past, cases, origin, span)
        placed, map_ = map_.placed, map_.placed_part
        cases, table = cases.take(placed, axis=1), table.take(placed, axis=1)
        observed, expected = (cases * (table > 0)).sum(axis=0), table.sum(axis=0)
        if not observed.any():
            raise ConfigError(
                "baseline", "no case has an expectation: give more history, or rows with `expected`"
            )
        people = _people(past)[placed]
        layers = [one.layer(map_, people) for one in self.graph]
        priors = Priors(*map(float, self.priors.model_dump().values()))
        model = chains.RiskModel(observed, expected, layers, priors)
        plan = chains.Plan(self.chains, self.warm_up, self.sweeps, self.seed)
        draws = chains.sample(model, plan, lambda share: inputs.progress(0.95 * share))

        def pause() -> None:
            inputs.progress(0.95)

        result = summary.summarise(map_, model, draws, self.threshold, pause)
        if result["model"] == "stochastic":
            graph = summary.sampled_graph(map_, draws, pause)
            joined = sum(chain.edges.sum(axis=0) + chain.edges.sum(axis=1) for chain in draws)
        else:
            pairs = np.unique(np.concatenate([layer.pairs for layer in layers]), axis=0)
            edges = summary.listed(map_, pairs, np.ones(len(pairs)))
            graph = {"edges": edges, "hubs": [], "medoids": None}
            joined = np.bincount(pairs.ravel(), minlength=len(map_))
        islands = [map_.ids[region] for region in np.flatnonzero(joined == 0)]
        warnings = summary.warnings(result["diagnostics"])
        if placeless := len(past.map) - len(map_):
            warnings.append(f"regions with no place are left out: {placeless:,}")
        if lost := cases.sum() - observed.sum():
            warnings.append(f"{lost:,.0f} cases have no expectation, and add no evidence")
        if unseen := [map_.name(map_.ids[region]) for region in np.flatnonzero(expected == 0)]:
            more = f" and {len(unseen) - NAMES_SHOWN} more" if len(unseen) > NAMES_SHOWN else ""
            warnings.append(
                f"nothing is expected in {', '.join(unseen[:NAMES_SHOWN])}{more}, so the risk "
                "there is inferred from the other regions alone"
            )
        study: RiskStudy = {
            "start": calendar.label(span[0], past.unit),
            "end": calendar.label(span[-1], past.unit),
            "regions": len(map_),
            "cases": int(observed.sum()),
            "expected": float(expected.sum()),
            "against": against,
        }
        return {"study": study, **result, **graph, "islands": islands, "warnings": warnings}

    def _expected(
        self, inputs: Inputs, past: StudyCounts, cases: Floats, origin: int, span: range
    ) -> tuple[str, Floats]:
        """What the risks are relative to, and each cell's expectation."""
        config = self.baseline
        kind = config.kind if config else "population" if past.given is None else "given"
        if kind == "given":
            if past.given is None:
                raise ConfigError("baseline", "the rows carry no `expected`, which `given` needs")
            return kind, _floored(past.given * past.present)
        if config and (kind != "population" or config.rate is not None):
            table, _ = study_counts.forecast(
                config, inputs.feed, inputs.stream, past.map, origin, span
            )
            return "baseline", _floored(table * past.present)
        if not _people(past).any():
            raise ConfigError(
                "baseline",
                "a risk map needs populations: give them in the rows, in the map's regions or in "
                "its population table. Or give rows with `expected`, or compare each region with "
                'its own past by `"baseline": {"kind": "share"}` and a later `start`',
            )
        table = exposure.standardised(past, self.strata) * past.map.has_place
        cases = cases * past.map.has_place
        if len(lacking := np.argwhere((cases > 0) & (table <= 0))):
            period, region = lacking[0].tolist()
            raise ConfigError(
                "baseline",
                f"region {past.map.ids[region]} has cases but no population in "
                f"{calendar.label(span[period], past.unit)}; give it one",
            )
        return kind, table * (cases.sum() / (table.sum() or 1))


def _floored(table: Floats) -> Floats:
    return np.where(table > 0, np.maximum(table, 1e-12), 0)


def _people(past: StudyCounts) -> Floats:
    """Each region's mean population over the periods in which it reported, or 0."""
    try:
        time = exposure.standardised(past, by_stratum=False)
    except ConfigError:
        return np.zeros(len(past.map))
    days = (past.present * np.diff(past.days())[:, None]).sum(axis=0)
    people: Floats = time.sum(axis=0) / np.maximum(days, 1)
    if past.map.populations is None:
        return people
    return np.where(days > 0, people, np.nan_to_num(past.map.populations))
