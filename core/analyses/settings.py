"""One analysis's settings from a document, without importing the code of all the others."""

from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, cast

from core.analyses.protocol import Analysis

if TYPE_CHECKING:
    from core.analyses.registry import AnyAnalysis


def validated(document: Mapping[str, object]) -> "AnyAnalysis":
    """As the registry's `AnalysisConfig` gives them. An analysis's file is named for its kind."""
    kind = str(document.get("kind"))
    if kind.isidentifier() and find_spec(module := f"core.analyses.{kind}"):
        import_module(module)
        for analysis in Analysis.__subclasses__():
            if analysis.__module__ == module:
                return cast("AnyAnalysis", analysis.model_validate(document))
    from core.analyses.registry import AnalysisConfig

    return AnalysisConfig.model_validate(document).root
