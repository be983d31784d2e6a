"""The log's entries in words."""

ACTIONS = {
    "read": "Read",
    "list": "Listed",
    "change": "Changed",
    "export": "Exported",
    "refused": "Refused",
    "account": "Account",
}
FOR_PATIENTS = {
    "read": "Looked at your record",
    "change": "Made a change",
    "export": "Downloaded data",
    "account": "Managed your sign-in",
    "list": "Saw you in a list",
}
_WHAT = {}


def describe(what: str) -> str:
    """By an endpoint or event, or else by the endpoint's area."""
    return _WHAT.get(what) or _WHAT.get(what.partition(".")[0]) or what
