"""The service: storage, intake, HTTP routes and commands."""
