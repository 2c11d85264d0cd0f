"""The numbers behind the pictures of the dashboard and of reports. All are aggregates."""
