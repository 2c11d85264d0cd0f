from typing import get_args

import pytest
from pydantic import ValidationError

from app.intake.problems import of_validation
from core.analyses.registry import AnalysisConfig, AnyAnalysis
from core.analyses.settings import validated

KINDS = {get_args(one.model_fields["kind"].annotation)[0]: one for one in get_args(AnyAnalysis)}


def outcome(validate, document):
    try:
        return validate(document)
    except ValidationError as error:
        return str(of_validation(error.errors(), document))


def test_each_analysis_s_file_is_named_for_its_kind():
    assert [one.__module__ for one in KINDS.values()] == [f"core.analyses.{k}" for k in KINDS]


@pytest.mark.parametrize("more", [{}, {"misspelt": 1}, {"zones": {"max_regions": 0}}])
@pytest.mark.parametrize("kind", [*KINDS, "protocol", "outbreaks", "none", "a.b", "", 3, None])
def test_settings_and_refusals_are_the_registry_s(kind, more):
    document = {"kind": kind, **more}
    wanted = outcome(lambda given: AnalysisConfig.model_validate(given).root, document)
    assert outcome(validated, document) == wanted
