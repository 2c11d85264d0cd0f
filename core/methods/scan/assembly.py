"""From a stream's counts to the study of a scan analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from core.config import ConfigError
from core.methods.scan import exposure, models
from core.methods.scan.adjustments import Adjustments
from core.methods.scan.models import CaseRows, ScanModel, Study
from core.methods.scan.study_counts import StudyCounts
from core.numerics.arrays import Flags, Floats, Ints
from core.streams import calendar


@dataclass
class Assembly:
    """A study's steps are its periods, or runs of them."""

    history: StudyCounts
    edges: Ints
    """The period at which each step begins, and the one after the last."""
    scanned: int
    """How many of the last steps a cluster may lie in."""
    at_risk: Floats = field(init=False)
    """Each region's expected cases over the whole study, by which zones are limited."""
    cases: float = field(init=False)
    warnings: list[str] = field(default_factory=list)
    trend_percent: float | None = None
    """A year, of a log-linear trend."""
    data_sets: Mapping[str, "Assembly"] = field(default_factory=dict)

    def poisson(self, least: int, strata: bool, given: Floats | None, adjust: Adjustments) -> Study:
        history = self.history
        if given is not None:
            observed, expected = self._known(given)
        else:
            expected = exposure.standardised(history, strata)
            observed = self._without_unassigned(self._observed(), expected)
            self._refuse(observed * (expected <= 0) > 0, "has cases but no population")
        expected, self.trend_percent = adjust.applied(observed, expected, self.edges, history.unit)
        observed, expected = self._note(observed, expected)
        if adjust.fixed == "steps":
            return models.within_steps("poisson", observed, expected, self.scanned, least)
        model = models.within_regions if adjust.fixed else models.poisson
        return model(observed, expected, self.scanned, least)

    def bernoulli(self, least: int, adjust: Adjustments) -> Study:
        observed, people = self._observed(), exposure.individuals(self.history)
        observed = self._without_unassigned(observed, people)
        self._refuse(observed > people, "has more cases than people")
        tables = self._note(observed, people)
        if adjust.fixed == "steps":
            return models.within_steps("bernoulli", *tables, self.scanned, least)
        return models.bernoulli(*tables, self.scanned, least)

    def join(self, data_sets: Mapping[str, "Assembly"], model: ScanModel) -> None:
        """Takes the totals of these, once each has made its study."""
        self.data_sets, self.cases = data_sets, sum(part.cases for part in data_sets.values())
        self.at_risk = np.zeros(len(self.history.map))
        for name, part in data_sets.items():
            scale = part.cases / (part.at_risk.sum() or 1) if model == "poisson" else 1
            self.at_risk += part.at_risk * scale
            faults = part.warnings + ["it has no cases in the study period"] * (not part.cases)
            self.warnings += [f"data set {name!r}: {fault}" for fault in faults]

    def permutation(self, least: int, strata: bool, weekday: bool) -> Study:
        history, cases = self.history, self.history.cases
        present = np.logical_and.reduceat(history.present, self.edges[:-1])
        steps = np.searchsorted(self.edges, cases.period, side="right") - 1
        kinds = cases.stratum * strata
        if weekday:
            kinds = 7 * kinds + (history.first + cases.period) % 7
        kinds = np.unique(kinds, return_inverse=True)[1]
        cases = CaseRows(steps, cases.region, kinds, cases.count * present[steps, cases.region])
        observed = cases.table(*present.shape)
        self.at_risk, self.cases = observed.sum(axis=0), float(observed.sum())
        if self.cases >= 1e9:
            raise ConfigError("model", "`permutation` takes fewer than a billion cases")
        if not present[observed.any(axis=1)][:, observed.any(axis=0)].all():
            self.warnings.append(
                "some cells are missing, so replicates keep only the total and p-values are too "
                "large rather than too small"
            )
        margins = cases.margins(*present.shape)
        return models.permutation(observed, present, self.scanned, least, margins)

    def against(
        self,
        model: ScanModel,
        least: int,
        given: Floats,
        excess: Floats,
        rise: Literal["linear", "step"],
    ) -> Study:
        """The models that take expectations as known. `excess` is each period's 1/dispersion."""
        observed, expected = (table[-self.scanned :] for table in self._note(*self._known(given)))
        if not expected.any():
            raise ConfigError("baseline", "expects no cases in the periods that are scanned")
        # Variances add, so a run of periods is less dispersed than each of them.
        spread = self._steps(given**2 * self.history.present * excess[:, None])[-self.scanned :]
        excess = spread / np.maximum(expected**2, 1e-300)
        if model == "score":
            return models.score(observed, expected, excess, rise == "linear")
        return models.expectation(observed, expected, excess, least)

    def _observed(self) -> Floats:
        return self.history.cases.table(*self.history.present.shape)

    def _without_unassigned(self, observed: Floats, people: Floats) -> Floats:
        """A region with no place, such as "unassigned", seldom has people either."""
        left_out = observed * (people <= 0) * ~self.history.map.has_place
        if left_out.any():
            self.warnings.append(
                f"{left_out.sum():,.0f} cases are in regions with no place and no population, and "
                "add no evidence"
            )
        return observed - left_out

    def _known(self, given: Floats) -> tuple[Floats, Floats]:
        observed = self._observed()
        expected = np.where(given > 0, np.maximum(given, 1e-30), 0) * self.history.present
        if not expected.any():
            raise ConfigError("baseline", "gives no expectation in the study period")
        if lost := observed[expected <= 0].sum():
            self.warnings.append(f"{lost:,.0f} cases have no expectation, and add no evidence")
        return observed * (expected > 0), expected

    def _note(self, observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
        self.at_risk, self.cases = expected.sum(axis=0), float(observed.sum())
        return self._steps(observed), self._steps(expected)

    def _steps(self, table: Floats) -> Floats:
        steps: Floats = np.add.reduceat(table, self.edges[:-1])
        return steps

    def _refuse(self, wrong: Flags, fault: str) -> None:
        if wrong.any():
            period, region = np.argwhere(wrong)[0].tolist()
            history = self.history
            label = calendar.label(history.first + period, history.unit)
            raise ConfigError("model", f"region {history.map.ids[region]} {fault} in {label}")
