"""Celery tasks: load, call `ecg`, store, notify. Run with `celery -A workers worker`."""
