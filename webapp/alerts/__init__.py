"""The alert inbox, its rules and its webhooks."""
