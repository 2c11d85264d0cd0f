"""The analyses. A new one is its own file, and a member of this union."""

from functools import reduce
from operator import or_
from typing import Annotated, Any, get_args, get_type_hints

from pydantic import Field, RootModel

from core.analyses.context_tree import ContextTree
from core.analyses.evaluation import Evaluation
from core.analyses.knox_test import KnoxTest
from core.analyses.nowcast import Nowcast
from core.analyses.replay import Replay
from core.analyses.risk_map import RiskMap
from core.analyses.scan import ScanAnalysis

AnyAnalysis = Evaluation | Replay | ScanAnalysis | KnoxTest | RiskMap | ContextTree | Nowcast


class AnalysisConfig(RootModel[Annotated[AnyAnalysis, Field(discriminator="kind")]]):
    """The settings of any analysis, told apart by `kind`."""


RESULTS: dict[type, Any] = {
    analysis: get_type_hints(analysis.run)["return"] for analysis in get_args(AnyAnalysis)
}
"""The record that each one gives."""
ANY_RESULT = reduce(or_, RESULTS.values())
