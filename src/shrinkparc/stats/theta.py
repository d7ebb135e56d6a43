"""θ: the noise variance of a scan relative to that of its halves."""

import math

PAPER_INTERCEPT, PAPER_SLOPE = 0.590, 0.129


def from_curve(minutes: float, intercept: float = PAPER_INTERCEPT, slope: float = PAPER_SLOPE) -> float:
    """θ on the line θ = intercept + slope ln(minutes), within 0..1."""
    return min(1.0, max(0.0, intercept + slope * math.log(minutes)))
