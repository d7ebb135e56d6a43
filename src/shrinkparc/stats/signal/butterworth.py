"""The zero-phase Butterworth filter of `scipy.signal.sosfiltfilt`, which nilearn uses.

It is written out here because importing scipy.signal would be a quarter of a subject's extraction.
"""

import math
from collections.abc import Sequence

import numpy as np

from shrinkparc.stats.arrays import Array, TimeSeries
from shrinkparc.stats.choices import Padding

Band = Sequence[float | None]  # the lower and upper edge in Hz; one may be missing
ORDER = 5
FFT_STEP = 256


def padding(band: Band) -> int:
    """Return the number of volumes by which the filter extends each end of a series.

    They are mirrored from the series, which must be longer. The number is SciPy's default.
    """
    n_edges = len([edge for edge in band if edge])
    return 3 * (ORDER * n_edges + 1)


def filtered(series: TimeSeries, band: Band, tr: float, ends: Padding = "odd") -> TimeSeries:
    """Filter series forward and then backward, each time from the steady state of the first value.

    Parameters
    ----------
    series : (n_volumes, n_series)
        Time runs down the columns.
    tr
        The repetition time in seconds.
    ends
        How the ends are extended: ``even`` mirrors them in time, and ``odd`` also in value.
    """
    pad = padding(band)
    series = np.pad(series, ((pad, pad), (0, 0)), "reflect", reflect_type=ends)
    length = len(series)
    # Twice the length, so that the convolution does not wrap around; and more, since a round length is much quicker.
    fft_length = FFT_STEP * math.ceil(2 * length / FFT_STEP)
    transfer = np.fft.rfft(_impulse_response(band, tr, length), fft_length)[:, None]
    removes_constant = bool(band[0])
    for _direction in ("forward", "backward"):
        steady_state = 0 if removes_constant else series[0]
        spectrum = np.fft.rfft(series - series[0], fft_length, axis=0) * transfer
        series = np.fft.irfft(spectrum, fft_length, axis=0)[:length] + steady_state
        series = series[::-1]
    return series[pad:-pad]


def _impulse_response(band: Band, tr: float, length: int) -> Array:
    """Return the digital filter's response to an impulse, over ``length`` volumes.

    The bilinear transform s = (z - 1) / (z + 1) takes the analogue filter's poles to the digital one's. The impulse
    then goes through one zero and one pole after another.
    """
    analogue_poles, zeros, gain = _prototype(band, tr)
    poles = (1 + analogue_poles) / (1 - analogue_poles)
    response = np.zeros(length, complex)
    response[0] = gain**ORDER / np.prod(1 - analogue_poles)
    for zero, pole in zip(zeros, poles):
        response[1:] -= zero * response[:-1]
        for time in range(1, length):
            response[time] += pole * response[time - 1]
    return response.real


def _prototype(band: Band, tr: float) -> tuple[Array, list[int], float]:
    """Return the analogue filter's poles, the digital filter's zeros, and the gain of each order."""
    low, high = (np.tan(np.pi * (edge or 0) * tr) for edge in band)  # warped, as the bilinear transform needs
    unit_poles = -np.exp(1j * np.pi * np.arange(1 - ORDER, ORDER, 2) / (2 * ORDER))  # of a low-pass with its edge at 1
    zeros_at_0_hz = [1] * ORDER
    zeros_at_nyquist = [-1] * ORDER
    if low and high:  # band-pass
        middle = unit_poles * (high - low) / 2
        spread = np.sqrt(middle**2 - low * high)
        return np.append(middle + spread, middle - spread), zeros_at_0_hz + zeros_at_nyquist, high - low
    if low:  # high-pass
        return low / unit_poles, zeros_at_0_hz, 1
    return high * unit_poles, zeros_at_nyquist, high
