"""The analyses. A new one is a file, and a member of this union."""

from typing import Annotated

from pydantic import Field, RootModel

from core.analyses.evaluation import Evaluation


class AnalysisConfig(RootModel[Annotated[Evaluation, Field(discriminator="kind")]]):
    pass
