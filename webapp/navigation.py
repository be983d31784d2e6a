"""Menus and page slots that each area fills, so that no area needs to know the others."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flask_login import current_user
from markupsafe import Markup

from webapp.access import roles_for


@dataclass(frozen=True)
class Link:
    endpoint: str
    label: str
    order: int
    roles: tuple[str, ...]
    when: Callable[[Any], bool] | None


Panel = Callable[..., str]
_links: dict[str, list[Link]] = defaultdict(list)
_panels: dict[str, list[tuple[int, tuple[str, ...], Panel]]] = defaultdict(list)


def add_link(
    menu: str,
    endpoint: str,
    label: str,
    order: int,
    *roles: str,
    when: Callable[[Any], bool] | None = None,
) -> None:
    """Add to the `main`, `account`, `patient` or `recording` menu.

    The link shows for `roles`, by default all whom the endpoint allows. A role's first `main`
    link is its home page. `when` is asked of the recording or patient that the menu is about.
    """
    _links[menu].append(Link(endpoint, label, order, roles, when))


def links(menu: str, subject: Any = None) -> list[Link]:
    return [
        link
        for link in sorted(_links[menu], key=lambda link: link.order)
        if current_user.role in (link.roles or roles_for(link.endpoint))
        and (link.when is None or link.when(subject))
    ]


def panel(slot: str, order: int, *roles: str) -> Callable[[Panel], Panel]:
    """Put a function's rendered template wherever a page says `panels(slot, ...)`."""

    def register(render: Panel) -> Panel:
        _panels[slot].append((order, roles, render))
        return render

    return register


def panels(slot: str, *args: Any) -> Markup:
    return Markup().join(
        Markup(render(*args))
        for _, roles, render in sorted(_panels[slot], key=lambda entry: entry[0])
        if current_user.role in roles
    )
