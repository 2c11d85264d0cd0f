"""From what a scan has found to its result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from core.methods.scan.assembly import Assembly
from core.methods.scan.findings import Finding
from core.methods.scan.joint_cylinders import share_of_score
from core.methods.scan.models import Part, Study
from core.methods.scan.result import (
    Agreement,
    DataSetFigures,
    ScanCluster,
    ScanResult,
    ScanStudy,
    Significance,
    StudiedDataSet,
)
from core.methods.scan.significance import Null
from core.results.clusters import figures
from core.streams import calendar
from core.streams.cells import named


@dataclass(frozen=True)
class Description:
    """Puts a study's findings in terms of regions, labels and p-values."""

    assembly: Assembly
    study: Study
    null: Null | None
    recurs: bool
    """Whether the analysis is one of a series, so that a p-value means a time between alarms."""

    def result(self, found: Iterable[Finding], window: int, zones: int | None) -> ScanResult:
        """After the first, clusters that every replicate beats are left out."""
        clusters: list[ScanCluster] = []
        for finding in found:
            cluster = self._cluster(finding, with_cells=zones is None)
            cluster = {**cluster, **self._tested(cluster["statistic"])}
            if clusters and cluster["p_value"] == 1:
                break
            clusters.append(cluster)
        assembly, null = self.assembly, self.null
        return {
            "clusters": clusters,
            "study": self._scanned(window, zones),
            "critical_values": {
                str(a): null.critical(a) if null else None for a in (0.05, 0.01, 0.001)
            },
            "warnings": assembly.warnings,
        }

    def agreement(self, best: Mapping[str, Finding | None]) -> Agreement:
        cells = (
            set(zip(found.steps.tolist(), found.regions.tolist(), strict=True)) if found else set()
            for found in best.values()
        )
        shared = set.intersection(*cells)
        return {
            "cells": self._by_step(shared),
            "searches": {
                name: self._cluster(found, True) if found else None for name, found in best.items()
            },
        }

    def _scanned(self, window: int, zones: int | None) -> ScanStudy:
        assembly = self.assembly
        scanned: ScanStudy = {
            "start": self._label(0),
            "end": self._label(len(assembly.history) - 1),
            "steps": len(assembly.edges) - 1,
            "regions": len(assembly.history.map),
            "cases": round(assembly.cases),
            "window": window,
            "zones": zones,
        }
        if assembly.trend_percent is not None:
            scanned["trend_percent"] = assembly.trend_percent
        for name, part in assembly.data_sets.items():
            one: StudiedDataSet = {"name": name, "cases": round(part.cases)}
            if part.trend_percent is not None:
                one["trend_percent"] = part.trend_percent
            scanned.setdefault("data_sets", []).append(one)
        return scanned

    def _data_set(self, name: str, part: Part, found: Finding) -> DataSetFigures:
        observed = float(part.observed[found.steps, found.regions].sum())
        expected = float(part.expected[found.steps, found.regions].sum())
        return {
            "name": name,
            "observed": round(observed),
            "expected": expected,
            "relative_risk": observed / expected if expected else None,
            "risk_against_outside": _against_outside(observed, expected, part.scoring.total),
            "statistic": share_of_score(part, found.steps, found.regions, self.study.signed),
        }

    def _cluster(self, found: Finding, with_cells: bool) -> ScanCluster:
        study, history = self.study, self.assembly.history
        observed = float(study.observed[found.steps, found.regions].sum())
        expected = float(study.expected[found.steps, found.regions].sum())
        first, last = self._edge(int(found.steps.min())), self._edge(int(found.steps.max()) + 1) - 1
        start, end = self._label(first), self._label(last)
        regions = named(
            history.map,
            np.unique(found.regions),
            history.unit,
            history.first + last,
            last - first + 1,
        )
        measured = figures(start, end, observed, expected, study.scoring.statistic(found.score))
        cluster = cast(ScanCluster, {"regions": regions, **found.outline, **measured})
        if total := study.scoring.total:
            cluster["risk_against_outside"] = _against_outside(observed, expected, total)
        if names := self.assembly.data_sets:
            parts = zip(names, study.parts, strict=True)
            cluster["data_sets"] = [self._data_set(name, part, found) for name, part in parts]
        if with_cells:
            cells = zip(found.steps.tolist(), found.regions.tolist(), strict=True)
            cluster["cells"] = self._by_step(cells)
        return cluster

    def _tested(self, statistic: float) -> Significance:
        p_value = self.null.p_value(statistic) if self.null else None
        gumbel = self.null.gumbel_p_value(statistic) if self.null else None
        tests: Significance = {"p_value": p_value, "gumbel_p_value": gumbel}
        if self.recurs:
            edges = self.assembly.edges
            days = calendar.DAYS_IN[self.assembly.history.unit] * int(edges[-1] - edges[-2])
            tests["recurrence_days"] = days / p_value if p_value else None
            tests["gumbel_recurrence_days"] = days / gumbel if gumbel else None
        return tests

    def _by_step(self, cells: Iterable[tuple[int, int]]) -> dict[str, list[str]]:
        """Region ids, under the label of their step's first period."""
        ids = self.assembly.history.map.ids
        found: dict[str, list[str]] = {}
        for step, region in sorted((step, ids[region]) for step, region in cells):
            found.setdefault(self._label(self._edge(step)), []).append(region)
        return found

    def _edge(self, step: int) -> int:
        """The period at which a scanned step begins."""
        return int(self.assembly.edges[step - self.assembly.scanned - 1])

    def _label(self, period: int) -> str:
        history = self.assembly.history
        return calendar.label(history.first + period, history.unit)


def _against_outside(observed: float, expected: float, total: float) -> float | None:
    if not expected or total <= max(observed, expected):
        return None
    return observed / expected / ((total - observed) / (total - expected))
