"""HL7 v2 messages and their acknowledgements."""
