"""A study's claims beside what each method gives, as one table."""

from collections.abc import Mapping
from typing import Any


def print_claims(case: str, claims: Mapping[str, str], methods: Mapping[str, Mapping[str, Any]]) -> None:
    """Print Markdown: a row for each quantity in `claims`, with the study's word on it and each method's."""

    def cell(value: Any) -> str:
        return value if isinstance(value, str) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    rows = [[case, "The study", *methods], ["---"] * (2 + len(methods))]
    for quantity, claim in claims.items():
        rows.append([quantity, claim, *(cell(found.get(quantity, "")) for found in methods.values())])
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), end="\n\n", flush=True)
