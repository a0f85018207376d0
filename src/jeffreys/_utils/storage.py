"""Format versions of the objects that users pickle."""

from typing import Any

FORMAT_VERSION = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "format_version": FORMAT_VERSION}


def checked(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Return a stored state in today's format. Migrations from older formats belong here."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"this {type(owner).__name__} was stored in format {version}, and this release of "
            f"jeffreys reads format {FORMAT_VERSION}; upgrade jeffreys to load it"
        )
    return state
