"""The programs behind the validation report and the benchmarks, which no test runs whole."""

import importlib

import pytest

from benchmarks.__main__ import BENCHMARKS


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_can_be_loaded(name):
    assert callable(importlib.import_module(f"benchmarks.{name}").run)


def test_each_section_of_the_validation_has_its_place_in_the_report():
    from validation.__main__ import REPORT, SECTIONS

    text = REPORT.read_text()
    assert [name for name in SECTIONS if f"<!-- {name} -->" not in text] == []
    assert [name for name in SECTIONS if f"<!-- /{name} -->" not in text] == []
