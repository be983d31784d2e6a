"""Mails, messages and webhook calls: queued in the caller's transaction, sent after its commit."""

from services.outbox.queueing import queue_mail, queue_message, queue_webhook
from services.outbox.sending import deliver

__all__ = ["deliver", "queue_mail", "queue_message", "queue_webhook"]
