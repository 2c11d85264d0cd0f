"""A case definition: what makes a hospital's or a laboratory's report a case of a stream."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from core.config import Config
from core.geography.maps import Map
from core.streams.column_mapping import Text

Prefix = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9.]{0,8}$")]
Phrase = Annotated[str, Field(max_length=100, pattern=r"^\w[\w '/-]*\*?$")]
CodeSystem = Literal["icd10", "icd9", "snomed", "loinc", "other"]

_FIPS = re.compile(r"([0-4]\d|5[0-6]|72)\d\d[13579]")


class LabTest(Config):
    """With neither `results` nor `at_least`, any result that is coded or flagged as positive."""

    code: Annotated[str, Field(pattern=r"^[0-9]{1,7}-[0-9]$", description="LOINC.")]
    results: list[Text] = Field([], max_length=1000, description="Codes, or whole texts.")
    negative_results: list[Text] = Field(
        [], max_length=1000, description="Codes or whole texts that are known to be no case."
    )
    at_least: float | None = Field(None, description="A quantity, or a titre's dilution.")


class CaseDefinition(Config):
    """A report that meets any one of these is a case."""

    icd10: list[Prefix] = Field([], max_length=5000, description="Prefixes, with or without dots.")
    icd9: list[Prefix] = Field([], max_length=5000)
    snomed: list[Annotated[str, Field(pattern=r"^[0-9]{6,18}$")]] = Field(
        [], max_length=5000, description="Diagnoses, and organisms in results."
    )
    loinc: list[LabTest] = Field([], max_length=1000)
    words: list[Phrase] = Field(
        [], max_length=500, description="In the chief complaint. A last `*` allows any ending."
    )
    systems: dict[Text, CodeSystem] = Field(
        {}, max_length=100, description="What senders' own names for code systems stand for."
    )
    region_from: Literal["postal_code", "county"] | None = Field(
        None, description="What the map's ids are. `county` if they look like FIPS codes."
    )

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.icd10 or self.icd9 or self.snomed or self.loinc or self.words):
            raise ValueError("needs at least one of icd10, icd9, snomed, loinc and words")
        return self

    def filled(self, map_: Map | None) -> "CaseDefinition":
        """ZIP 02130 is in Boston and county 02130 in Alaska, so a map takes one kind alone.

        Nearly all FIPS codes are odd, and only half of ZIP codes.
        """
        if self.region_from or map_ is None:
            return self
        counties = sum(bool(_FIPS.fullmatch(region.zfill(5))) for region in map_.ids)
        kind = "county" if counties >= 0.8 * len(map_) else "postal_code"
        return self.model_copy(update={"region_from": kind})
