"""The package's one family of errors."""

from collections.abc import Iterable
from difflib import get_close_matches

LISTED_CHOICES = 40


class InputError(Exception):
    """Something that the user supplied cannot be used. The message names the cause."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `choices`: it suggests the nearest and lists the rest."""
    valid = sorted(choices)
    nearest = get_close_matches(name, valid, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listed = ", ".join(valid[:LISTED_CHOICES]) + (", ..." if len(valid) > LISTED_CHOICES else "")
    return InputError(f"Unknown {kind} '{name}'.{hint} Valid choices: {listed or 'none'}.")
