"""The lengths of scans, which their noise follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import harmonic_mean, median


@dataclass(frozen=True)
class Length:
    """How long a scan is, or a cohort's typical scan."""

    volumes: float
    minutes: float | None  # unknown without a TR

    def noise_beside(self, other: "Length") -> float:
        """Return the noise variance of a scan of this length, relative to that of another length.

        Noise falls in proportion to the minutes, or to the volumes where those are unknown.
        """
        if other.minutes and self.minutes:
            return other.minutes / self.minutes
        return other.volumes / self.volumes


def harmonic_length(lengths: Sequence[Length]) -> Length:
    """Return the length whose noise is the mean of these lengths' noise. It has minutes only if they all have."""
    minutes = [length.minutes or 0 for length in lengths]
    volumes = harmonic_mean([length.volumes for length in lengths] or [0])
    return Length(volumes, harmonic_mean(minutes) if minutes and all(minutes) else None)


def median_minutes(lengths: Sequence[Length]) -> float | None:
    """Return the median of the minutes, if they are all known."""
    minutes = [length.minutes or 0 for length in lengths]
    return median(minutes) if all(minutes) else None
