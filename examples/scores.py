"""Summing up scores over seeds."""

from typing import Any


def paired_summary(scores: Any, baseline: Any) -> str:
    """Return the mean and the deviation in percent, and those of the lead, seed by seed."""
    lead = 100 * (scores - baseline)
    summary = f"{100 * scores.mean():.1f} ± {100 * scores.std(ddof=1):.1f}"
    if not lead.any():
        return summary
    ahead = f"ahead on {(lead > 0).sum()} of {lead.size}"
    return f"{summary}, lead {lead.mean():+.1f} ± {lead.std(ddof=1):.1f}, {ahead}"
