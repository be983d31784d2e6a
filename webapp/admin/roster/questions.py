"""What a file leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    name: str
    text: str
    options: dict[str, str]
    # None until the admin has answered, unless the file itself suggests one.
    answer: str | None
