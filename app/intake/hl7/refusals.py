"""Why a message is refused."""

from enum import IntEnum


class Condition(IntEnum):
    """HL7 table 0357."""

    SEGMENT_ERROR = 100
    FIELD_MISSING = 101
    DATA_TYPE_ERROR = 102
    UNSUPPORTED_TYPE = 200
    UNSUPPORTED_EVENT = 201
    UNSUPPORTED_PROCESSING = 202
    UNSUPPORTED_VERSION = 203
    INTERNAL_ERROR = 207


class RefusalError(Exception):
    """It refuses one message, and leaves the others of its batch alone."""

    def __init__(self, code: Condition, field: str | None, detail: str) -> None:
        super().__init__(detail)
        self.code, self.field, self.detail = code, field, detail
