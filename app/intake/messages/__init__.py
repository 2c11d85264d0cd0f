"""What HL7 and FHIR share: reports, and whether they are cases."""
