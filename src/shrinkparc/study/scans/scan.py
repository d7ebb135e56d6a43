"""The record of one scan, and how scans are paired by hemisphere, grouped by subject and labelled in file names."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc.errors import Findings, Named, StudyError, first_few
from shrinkparc.readers.choices import Kind
from shrinkparc.readers.formats import kind_of
from shrinkparc.readers.names import side_of

SIDES = {"l": "left", "lh": "left", "left": "left", "r": "right", "rh": "right", "right": "right"}
MAX_LABEL_LENGTH = 60
BROKEN_NUMBER = re.compile(r"\d+(?:[^A-Za-z0-9]+\d+)+")  # 1.5, 1-2 or 2020_01_15
DIGITS_OF_A_CODE = 5  # so many, joined, read as an ID or a date, and not as someone else's number


class Scan(Struct, frozen=True):
    """One run's BOLD series, and the files that go with it.

    The fields up to ``hemi`` are the columns of the scans table. The others are filled in as the study is built.
    """

    subject: str
    bold: str
    session: str = ""
    run: str = ""
    tr: float | None = None  # seconds
    confounds: str | None = None
    motion: str | None = None
    censored: str | None = None
    wm_mask: str | None = None
    csf_mask: str | None = None
    brain_mask: str | None = None
    surface_left: str | None = None  # a `Study` keeps these two apart, so that new ones need no new series
    surface_right: str | None = None
    hemi: str = ""
    right: str | None = None  # the other hemisphere, once a run's two files are paired
    right_brain_mask: str | None = None  # likewise
    sidecars: tuple[str, ...] = ()  # JSON files that may give the TR, the most specific first
    position: int = 0  # of its session among the subject's, from 0
    study_tr: float | None = None  # the `tr` of the study file
    found_motion: bool = False  # ``motion`` is its denoising pipeline's own, and is always read for quality.tsv
    folded_side: str | None = None  # its hemisphere, where a lone NIfTI file is read as a surface

    @property
    def kind(self) -> Kind:
        """What the scan is read as. Hemispheres are surfaces, whatever their files' format."""
        return "gifti" if self.right or self.folded_side else kind_of(Path(self.bold))

    @property
    def files(self) -> list[str]:
        """The file of the series, or the left and the right hemisphere's."""
        return [self.bold, self.right] if self.right else [self.bold]


def hemisphere(scan: Scan) -> str | None:
    """Return "left" or "right", by the scan's hemi column or else by its file's name, or None if it has no side."""
    if scan.hemi:
        return SIDES.get(scan.hemi.lower().removeprefix("hemi-"))
    return side_of(scan.bold)


def pair_up(scans: Sequence[Scan], source: str) -> list[Scan]:
    """Make one scan of each run's left and right file. A study of one hemisphere stays as it is."""
    runs: dict[tuple[str, str, str], dict[str | None, Scan]] = {}  # each run's scans, by side
    for scan in scans:
        runs.setdefault((scan.subject, scan.session, scan.run), {})[hemisphere(scan)] = scan
    sides = {side for run in runs.values() for side in run}
    has_pairs = len(runs) < len(scans)
    kind = scans[0].kind
    are_surfaces = kind == "gifti" or (kind == "volume" and has_pairs)  # a volume's name may have lh in it by chance
    if len(sides) < 2 or not are_surfaces:
        if has_pairs:
            raise StudyError(
                f"{source} pairs hemispheres, but {scans[0].bold} is no surface in GIFTI, MGH or NIfTI. "
                "List one file for each run."
            )
        return list(scans)
    unpaired = []
    for run in runs.values():
        if run.keys() != {"left", "right"}:
            unpaired += [scan.bold for scan in run.values()]
    if unpaired:
        raise StudyError(
            f"{source}: {first_few(unpaired, most=3)} lacks its other hemisphere. "
            "Give each run one row with hemi L and one with R, under the same subject, session and run."
        )
    return [
        replace(
            run["left"],
            right=run["right"].bold,
            right_brain_mask=run["right"].brain_mask,
            surface_left=run["left"].surface_left or run["right"].surface_left,
            surface_right=run["right"].surface_right or run["left"].surface_right,
        )
        for run in runs.values()
    ]


def by_subject(scans: Iterable[Scan]) -> dict[str, list[Scan]]:
    """Group scans by their subject's name, and keep their order."""
    grouped: dict[str, list[Scan]] = {}
    for scan in scans:
        grouped.setdefault(scan.subject, []).append(scan)
    return grouped


def bare_name(name: str, prefix: str) -> str:
    """Return a name without its ``prefix``, such as sub-, and without the .0 that pandas gives a whole number."""
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", name.removeprefix(prefix))


def file_label(name: str) -> str:
    """Return the `plain_label` of a subject, a session or a run, which are often numbers.

    No number turns into another: 1.0 gives 1, 1.5 gives 1p5, 1-2 gives 1x2, and -1 gives m1.
    """
    text = unicodedata.normalize("NFKD", bare_name(name, "sub-"))  # which sets accents apart
    text = re.sub(r"^(-?\d+)[.,](?=\d+$)", r"\1p", text)
    text = re.sub(r"^(\d+[eE])?-(?=\d[\dp]*$)", r"\1m", text)
    text = BROKEN_NUMBER.sub(_keep_digits_apart, text)
    return plain_label(text if re.search("[A-Za-z0-9]", text) else name)


def plain_label(name: str) -> str:
    """Reduce a name to the letters and digits that BIDS allows in a file name, or to a hash if it has none."""
    accents_apart = unicodedata.normalize("NFKD", name.removeprefix("sub-"))
    label = re.sub("[^A-Za-z0-9]", "", accents_apart)[:MAX_LABEL_LENGTH]
    return label or "x" + hashlib.sha256(name.encode()).hexdigest()[:8]


def _keep_digits_apart(number: re.Match[str]) -> str:
    pieces = re.findall(r"\d+", number[0])
    if sum(map(len, pieces)) >= DIGITS_OF_A_CODE:
        return number[0]
    return "x".join(pieces)


def by_label(
    names: Iterable[str], what: str, source: Named, findings: Findings, label_of: Callable[[str], str] = file_label
) -> dict[str, str]:
    """Map file labels to names, and report names that would share a label.

    Case does not count, since it does not on macOS and Windows. ``what`` is the plural for the message, such as "ROIs".
    """
    first_names: dict[str, str] = {}  # by label in lower case
    for name in names:
        first_name = first_names.setdefault(label_of(name).lower(), name)
        if first_name != name:
            findings.problems.append(
                f"{source}: the {what} '{first_name}' and '{name}' would share the file name "
                f"'{label_of(name)}'. Rename one, or spell them alike if they are the same."
            )
    return {label_of(name): name for name in first_names.values()}
