"""Limits on what a request may hold. Those on a monitor's size are with its settings."""

BODY_BYTES = 128 << 20
"""Of a file, as sent and again once decompressed."""
SETTINGS_BYTES = 4 << 20
"""Of any other body."""
NESTING = 64
ROWS = 2_000_000
COLUMNS = 500
WIDE_COLUMNS = 10_000
"""Of a CSV file or a sheet, which may have one for each day or region."""
CELLS = 20_000_000
"""Rows times columns."""
MESSAGES = 10_000
"""In a batch of HL7."""
MESSAGE_VALUES = 200_000
"""Fields and components of one HL7 message."""
FRAME_BYTES = 16 << 20
"""Over MLLP."""
ENTRIES = 50_000
"""In a FHIR bundle."""
REGIONS = 100_000
MONITORS = 200
"""Of one stream."""
RUNNING_ANALYSES = 20
"""Of one stream."""
