"""The methods paragraph's sentences on the data: what there was of them, and what was done before any map was made.

What shrinkparc cannot know stands in square brackets, for the author to fill in.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from shrinkparc.errors import counted, listed
from shrinkparc.store.results import Summary
from shrinkparc.store.runs import RunRecord, Upstream
from shrinkparc.study.config.settings import Preprocessing


def used_runs(summary: Summary) -> list[RunRecord]:
    """Return the runs that are not left out, of the subjects who are not."""
    subjects = set(summary.subjects.values())
    return [run for run in summary.runs if run.subject in subjects and not run.excluded]


def session_counts(runs: Sequence[RunRecord]) -> list[int]:
    """Count each subject's sessions."""
    sessions = defaultdict(set)
    for run in runs:
        sessions[run.subject].add(run.position)
    return [len(of_subject) for of_subject in sessions.values()]


def data_sentences(summary: Summary, options: Preprocessing, upstream: Upstream) -> Iterator[str]:
    """Describe the scans, their preprocessing before shrinkparc and by it, and what it mended."""
    runs = used_runs(summary)
    yield _scans(runs, upstream)
    yield _upstream(upstream)
    steps = list(_denoising_steps(options, any(run.censored_upstream for run in runs)))
    if steps:
        yield f"In shrinkparc, each run underwent {'; '.join(steps)}; and standardisation."
    else:
        yield "In shrinkparc, each run was standardised, and not otherwise denoised."
    yield from _mending(runs)
    if summary.silenced:
        yield (
            f"In {counted(len(summary.silenced), 'subject')}, patches without brain signal were found, whose series "
            "shared nothing with the rest of the brain. They kept the start map's labels, and were left out of the "
            "scores and the time series."
        )


def _scans(runs: Sequence[RunRecord], upstream: Upstream) -> str:
    run_counts = list(Counter(run.subject for run in runs).values())
    who = "Each subject" if len(run_counts) > 1 else "The subject"
    sentence = (
        f"{who} contributed {_span(run_counts, 'run')} of {_span([run.volumes for run in runs], 'volume')}, "
        f"from {_span(session_counts(runs), 'session')}"
    )
    trs = sorted({run.tr for run in runs if run.tr})
    if not trs:
        return f"{sentence} [give the repetition time]."
    seconds = " to ".join(dict.fromkeys(f"{tr:g}" for tr in (trs[0], trs[-1])))
    if upstream.has_doubtful_tr:
        return (
            f"{sentence}. The repetition time was taken as {seconds} s [confirm it: only the header gives 1 s, "
            "which many tools write by default]."
        )
    return f"{sentence}, with a repetition time of {seconds} s{'' if all(run.tr for run in runs) else ' where known'}."


def _span(counts: Sequence[int], noun: str) -> str:
    """Word the range of some counts as "1 to 3 runs", or as "2 runs" if they are all alike."""
    if min(counts) == max(counts):
        return counted(counts[0], noun)
    return f"{min(counts)} to {max(counts)} {noun}s"


def _upstream(upstream: Upstream) -> str:
    if not upstream.pipelines:
        return "[Describe the acquisition, and the preprocessing before shrinkparc.]"
    denoising = f", including {listed(upstream.denoising)}" if upstream.denoising else ""
    return (
        f"The scans had been preprocessed with {' or '.join(upstream.pipelines)}{denoising} "
        "[give the version and the steps, and describe the acquisition]."
    )


def _mending(runs: Sequence[RunRecord]) -> Iterator[str]:
    if spoilt := [run.spoilt for run in runs if run.spoilt]:
        yield (
            f"In {counted(len(spoilt), 'run')}, we censored {counted(sum(spoilt), 'volume')} with gross spikes or "
            "without a steady state."
        )
    if n_joined := sum(run.joins > 0 for run in runs):
        yield (
            f"In {counted(n_joined, 'run')} with a step in baseline or gain, each stretch was standardised by itself."
        )


def _denoising_steps(options: Preprocessing, censored_upstream: bool) -> Iterator[str]:
    """Name each step that the runs underwent, as a noun phrase."""
    if options.hook:
        yield "a command of our own [describe it]"
    if options.drop_volumes:
        yield f"removal of the first {options.drop_volumes} volumes"
    if options.smoothing_fwhm:
        yield f"Gaussian smoothing ({options.smoothing_fwhm:g} mm FWHM)"
    if options.censor_fd:
        limit = f"{options.censor_fd:g} mm (Power et al., 2012)"
        interpolated = ", interpolated by cubic splines for filtering only" if options.band_pass else ""
        yield f"censoring of volumes with a framewise displacement above {limit}{interpolated}"
    if censored_upstream:
        yield "removal of the volumes that earlier processing had censored"
    if options.detrend:
        yield "linear detrending"
    if options.band_pass:
        band = _band(*options.band_pass)
        yield f"zero-phase Butterworth filtering (order 5, {band} Hz, {options.filter_padding} padding)"
    if options.confounds:
        filtered = " (filtered as the signal was)" if options.band_pass else ""
        yield f"regression of {_confounds(options)}{filtered}"


def _band(low_hz: float | None, high_hz: float | None) -> str:
    if low_hz and high_hz:
        return f"{low_hz:g}–{high_hz:g}"
    return f"above {low_hz:g}" if low_hz else f"below {high_hz:g}"


def _confounds(options: Preprocessing) -> str:
    if isinstance(options.confounds, tuple):
        return listed(options.confounds)
    if options.confounds == "all":
        return "all given confounds"
    of_paper = "six motion parameters, their differences and up to five aCompCor components (Behzadi et al., 2007)"
    has_high_pass = options.band_pass and options.band_pass[0]
    return of_paper if has_high_pass else f"{of_paper}, with any cosines of the confounds table"
