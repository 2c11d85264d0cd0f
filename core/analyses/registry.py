"""The analyses. A new one is a file, and a member of this union."""

from typing import Annotated

from pydantic import Field, RootModel

from core.analyses.context_tree import ContextTree
from core.analyses.evaluation import Evaluation
from core.analyses.knox_test import KnoxTest
from core.analyses.replay import Replay
from core.analyses.risk_map import RiskMap
from core.analyses.scan import ScanAnalysis


class AnalysisConfig(
    RootModel[
        Annotated[
            Evaluation | Replay | ScanAnalysis | KnoxTest | RiskMap | ContextTree,
            Field(discriminator="kind"),
        ]
    ]
):
    pass
