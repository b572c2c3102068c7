"""A campaign's summary in words and rows, for the terminal and for the page."""

from typing import Any

HEADERS = ("parameter", "determined", "bias", "spread", "reported sigma", "worst", "in the 95% interval")


def _percent(part: float | None, digits: str = ".2g") -> str:
    return "-" if part is None else f"{100 * part:{digits}}%"


def rows(results: dict[str, Any]) -> list[list[str]]:
    """Return one row for each parameter, under `HEADERS`."""
    found = []
    for name, each in results["parameters"].items():
        errors = (_percent(each[key]) for key in ("bias", "spread", "sigma", "worst"))
        found.append([name, str(each["determined"]), *errors, _percent(each["coverage"], ".1f")])
    return found


def conclusions(results: dict[str, Any]) -> list[str]:
    """Return sentences on the failures and on the coverage."""
    pooled, lowest = (_percent(results[key], ".1f") for key in ("coverage", "lowest_coverage"))
    seeds = f" (seeds {', '.join(map(str, results['failures']))})" if results["failures"] else ""
    held = f"The links' 95% intervals hold the truth {pooled} of the time; the lowest parameter's, {lowest}."
    failures = f"Failures (no answer, or over 6 sigmas off): {len(results['failures'])}{seeds}"
    worst = f"Misfits: {results['misfits']}. The worst error is {results['worst_sigmas']:.1f} sigmas"
    if results["worst_sigmas_at_any_time"]:
        worst += f", and at any time {results['worst_sigmas_at_any_time']:.1f}"
    return [failures] if results["coverage"] is None else [held, f"{worst}.", failures]
