"""The audit log: writing it, and showing it to admins and patients."""
