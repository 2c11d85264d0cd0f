"""Grants, and the settings that earlier releases left unsaid."""

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    pass
