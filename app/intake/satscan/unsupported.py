"""The settings of SaTScan's parameter file that have no counterpart, up to its version 10.3."""

import re

_SPACE = ("spatial", "past", "present")
_PRESENT = ("present", "present temporal")

UNSUPPORTED: dict[str, tuple[str, tuple[str, ...], str]] = {
    "ScanAreas": ("1", (), "scanning for low rates is"),
    "UseGridFile": ("n", _SPACE, "a grid of centres is"),
    "MultipleCoordinatesType": ("0", _SPACE, "several coordinates for one location are"),
    "IncludePurelyTemporal": ("n", ("past", "present"), "adding purely temporal clusters is"),
    "IncludePurelySpatial": ("n", ("past", "present"), "adding purely spatial clusters is"),
    "IsotonicScan": ("0", ("spatial",), "the isotonic scan is"),
    "RiskLimitHighClusters": ("n", (), "a least relative risk is"),
    "UseAdjustmentsByRRFile": ("n", (), "a file of known relative risks is"),
    "AdjustForEarlierAnalyses": ("n", _PRESENT, "adjusting for earlier analyses is"),
    "IterativeScan": ("n", (), "the iterative scan is"),
    "SequentialScan": ("n", (), "the iterative scan is"),
    "CriteriaForReportingSecondaryClusters": ("0", _SPACE, "clusters that overlap are"),
    "UseReportOnlySmallerClusters": ("n", _SPACE, "a smaller limit for reported clusters is"),
    "SimulatedDataMethodType": ("0", (), "replicates from a file are"),
    "LineListCaseFile": ("n", (), "a case file with line list columns is"),
    "MaxGeographicSize": ("0", _SPACE, "this limit of SaTScan 6 and earlier is"),
}
"""The value that turns each off, the analyses that it changes (else all), and what it is."""

LEFT_OUT: dict[str, tuple[str, str]] = {
    "ReportGiniClusters": ("n", "Gini clusters are"),
    "ReportHierarchicalClusters": ("y", "hierarchical clusters are listed, and Gini clusters"),
    "PerformStandardDrilldown": ("n", "the drilldown is"),
    "PerformBernoulliDrilldown": ("n", "the drilldown is"),
    "CalculateOliveira": ("n", "Oliveira's F is"),
    "PerformPowerEvaluation": ("n", "the power evaluation is"),
    "ProspectiveFrequencyType": ("0", "recurrence assumes an analysis at every step, and this is"),
}
"""Further results, beside clusters that stay the same."""

_WITHOUT_EFFECT = (
    # Outputs, and how the program runs.
    r"results(file|title)|output.*|.*(ascii|dbase)|.*kml.*|launch.*|.*email.*|temporalgraph.*",
    r"criticalvalue.*|reportclusterrank|printascii.*|clustersignificance.*|cutoff.*|linelist.*",
    r"version|numberparallelprocesses|suppresswarnings|logruntohistoryfile|executiontype",
    r"validateparameters|printsimulateddatatofile|dataset\d+-name|.*-source\w+",
    # Every replicate is run, and both p-values are given.
    r"pvaluereporttype|early.*termination.*|reportgumbel|randomseed|randomlygenerateseed",
    # Read only by some analyses, or only with a setting above.
    r".*file(name)?\d*|timeaggregation.*|m(ax|inimum)temporal.*|includeclusters|interval.*range",
    r"maxspatialsize.*|use(distance|maxcircle).*|.*_reported|spatialwindowshapetype|ellipse.*",
    r"noncompactnesspenalty|multipledatasetspurposetype|purposelocationsnetworkfile|polygons?\d*",
    r"risk(threshold|limitlow).*|minimumcasesinlow.*|timetrend.*|timestratified.*|prospective.*",
    r"(iterative|sequential)scanmax.*|drilldown.*|numbootstrap.*|oliveira.*|.*power.*|.*gini.*",
    r"spatialmaxima|spatialadjustmenttype|use(locationsnetwork|neighbors|metalocations)file",
)
IGNORED = re.compile("|".join(_WITHOUT_EFFECT))
"""Matches lower-case names."""
