"""Tables, settings and the tenant-scoped session."""
