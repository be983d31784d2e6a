"""A clinic's OpenID Connect provider, and which of its people is which of ours."""

import uuid
from typing import Any

from sqlalchemy import UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, CreatedAt, Id, refers


class IdentityProvider(ClinicOwned):
    __tablename__ = "identity_providers"
    __table_args__ = (UniqueConstraint("clinic_id"), UniqueConstraint("clinic_id", "id"))

    id: Mapped[Id]
    issuer: Mapped[str]
    client_id: Mapped[str]
    # Encrypted with the installation's key.
    client_secret: Mapped[str]
    # From its discovery document, as of when an admin saved it.
    endpoints: Mapped[dict[str, Any]]
    created_at: Mapped[CreatedAt]


class ProviderAccount(ClinicOwned):
    """Made at a person's first sign-in. From then on, only this subject is that person."""

    __tablename__ = "provider_accounts"
    __table_args__ = (
        refers("provider_id", "identity_providers"),
        refers("user_id", "users"),
        UniqueConstraint("provider_id", "subject"),
    )

    user_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    provider_id: Mapped[uuid.UUID]
    subject: Mapped[str]
    created_at: Mapped[CreatedAt]
