"""What the reports of runs, scans, comparisons and tracking runs take alike from their summaries."""

from collections.abc import Mapping, Sequence
from typing import Any

from heirs_hil.reporting._run_table import as_text
from heirs_hil.reporting.pages._html_page import PageSection, render_page


def summary_page(title: str, summary: Mapping[str, Any], sections: Sequence[PageSection]) -> str:
    """The page, with the scenario's name in its title, its warnings, and its provenance at the end."""
    title = f"{title}: {summary['name']}" if summary["name"] else title
    return render_page(title, summary["source"], [*sections, provenance(summary)], summary["warnings"])


def provenance(summary: Mapping[str, Any]) -> PageSection:
    facts = {"seed": summary["seed"], **summary.get("devices", {}), "versions": summary.get("versions")}
    return PageSection(
        "Provenance", rows=[[key.replace("_", " "), as_text(value)] for key, value in facts.items()]
    )
