"""The one layer that reads and writes files: tables, their numbers and dates, TOML and XML."""
