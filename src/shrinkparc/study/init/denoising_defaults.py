"""The preprocessing that `init` and the BIDS App choose for a new study."""

import re
from collections.abc import Sequence
from pathlib import Path

from shrinkparc.records import Json
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.pipelines.recognition import RecognisedSeries
from shrinkparc.study.scans.scan import Scan

PAPER_RECIPE: dict[str, Json] = {"confounds": "paper", "detrend": True, "band_pass": [0.01, 0.1]}
PAPER_SMOOTHING_MM = 6


def preprocessing_for(scans: Sequence[Scan], messages: list[str], *, fits_atlas: bool = False) -> dict[str, Json]:
    """Choose the options of `preprocessing`, and add the reasons to ``messages``.

    They follow the paper's recipe as far as the scans' files allow. Scans that are denoised already get no more.
    The first scan stands for all. The last reason is always that for the denoising.
    """
    first = scans[0]
    name = Path(first.bold).name
    recognised = recognise(first.bold)
    all_have_regressors = all(scan.confounds or scan.motion for scan in scans)
    options: dict[str, Json] = {"filter_padding": "even"}
    if fits_atlas and first.kind in ("cifti", "gifti"):
        messages.append(
            "No smoothing is added: each fit is a mean over a whole area already, "
            "and smoothing blurs the borders that are sought."
        )
    if (recognised and recognised.done) or re.search("desc-(denoised|residual)", name):
        denoising = " and ".join(recognised.done) if recognised and recognised.done else "denoising"
        messages.append(f"The scans have had {denoising}, so no more is added.")
        if recognised and all_have_regressors:
            options["censor_fd"] = recognised.censor_fd
        return options
    if not all_have_regressors:
        messages.append(
            "Not every scan has confounds or motion, so no denoising is added. "
            "If they need it, add it under preprocessing."
        )
        return options
    options |= PAPER_RECIPE
    smoothing = ""
    if not _is_from_fmriprep(first, recognised):
        options["confounds"] = "all"  # the paper's confounds are picked by fMRIPrep's names for them
    elif first.kind == "volume" and "smooth" not in name.lower():
        options["smoothing_fwhm"] = PAPER_SMOOTHING_MM
        smoothing = f", with {PAPER_SMOOTHING_MM} mm of smoothing"
    messages.append(f"Denoising follows the paper as far as the scans' files allow{smoothing}.")
    return options


def _is_from_fmriprep(scan: Scan, recognised: RecognisedSeries | None) -> bool:
    """Judge by the scan's name, or else by that of its confounds table."""
    if recognised and recognised.pipeline == "fMRIPrep":
        return True
    return bool(re.search("(desc-|_bold_)confounds", scan.confounds or ""))
