"""Connections, the embedded server, migrating and backups."""
