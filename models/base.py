"""What all tables share."""

import uuid
from datetime import UTC, datetime
from typing import Annotated, Any

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    MetaData,
    Text,
    Uuid,
    any_,
    bindparam,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship


def now() -> datetime:
    return datetime.now(UTC)


Id = Annotated[uuid.UUID, mapped_column(primary_key=True, default=uuid.uuid4, sort_order=-2)]
CreatedAt = Annotated[datetime, mapped_column(server_default=func.now())]
Blank = Annotated[str, mapped_column(server_default="")]
Off = Annotated[bool, mapped_column(server_default="false")]
Zero = Annotated[int, mapped_column(server_default="0")]


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pk",
            "fk": "%(table_name)s_%(column_0_N_name)s_fk",
            "uq": "%(table_name)s_%(column_0_N_name)s_key",
            "ix": "%(table_name)s_%(column_0_N_name)s_ix",
            "ck": "%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map = {
        str: Text,
        float: Double,
        datetime: DateTime(timezone=True),
        dict[str, Any]: JSONB(none_as_null=True),
    }


class ClinicOwned(Base):
    """A table under row-level security. New rows take the session's clinic."""

    __abstract__ = True
    clinic_id: Mapped[int] = mapped_column(
        ForeignKey("clinics.id", ondelete="CASCADE"),
        server_default=text("nabz_clinic()"),
        sort_order=-1,
    )


class RecordingPart(ClinicOwned):
    """A table written at every beat. Its key to the recording already proves the clinic."""

    __abstract__ = True
    clinic_id: Mapped[int] = mapped_column(server_default=text("nabz_clinic()"), sort_order=-1)


def refers(column: str, table: str, ondelete: str = "CASCADE") -> ForeignKeyConstraint:
    """A foreign key within the clinic. A plain one is checked past row-level security.

    The target needs `UniqueConstraint("clinic_id", "id")`.
    """
    return ForeignKeyConstraint(
        ["clinic_id", column],
        [f"{table}.clinic_id", f"{table}.id"],
        ondelete=f"SET NULL ({column})" if ondelete == "SET NULL" else ondelete,
    )


def link(column: str, target: str) -> Any:
    """A read-only relationship, such as `link("Recording.patient_id", "Patient")`."""
    return relationship(target, primaryjoin=f"foreign({column}) == {target}.id", viewonly=True)


def is_among(column: Any) -> ColumnElement[bool]:
    """`column` is in the parameter `ids`. Unlike IN, this is one statement for any number."""
    return column == any_(bindparam("ids", type_=ARRAY(Uuid)))
