"""Takes a run's head motion and its nuisance regressors from its confounds table and its motion file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers.nuisance.confounds import MOTION, Confounds
from shrinkparc.stats.arrays import Array, Indices, Mask
from shrinkparc.stats.signal import denoise
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.scans.scan import Scan

DEGREES_LIKELY = 20  # rotations move the cortex about as far as translations do, and as degrees would 57 times as far


class NuisanceFiles:
    """The motion file and the confounds table of one run, as far as its preprocessing needs them.

    Parameters
    ----------
    volumes
        How many volumes the scan has, those that `drop_volumes` removes included.
    kept_rows : (n_rows,) or None
        If the scan's pipeline has cut out its censored volumes, the rows of the tables that the scan still has.
    """

    def __init__(
        self, scan: Scan, volumes: int, preprocessing: Preprocessing, findings: Findings, kept_rows: Mask | None
    ) -> None:
        self._scan = scan
        self._volumes = volumes
        self._preprocessing = preprocessing
        self._findings = findings
        self._files: list[Confounds] = []  # the motion file, and then the confounds table; either may be missing
        if preprocessing.confounds or preprocessing.censor_fd:
            self._open_for_denoising(kept_rows)
        elif scan.motion and scan.found_motion:
            self._open_for_quality(Path(scan.motion), kept_rows)

    def _open_for_denoising(self, kept_rows: Mask | None) -> None:
        paths = dict.fromkeys(Path(path) for path in (self._scan.motion, self._scan.confounds) if path)
        if not paths:
            raise StudyError(
                f"{self._scan.bold} has no confounds table or motion file, which `confounds` and `censor_fd` need. "
                "Add one, or turn those options off if the data are already denoised."
            )
        self._files = [Confounds(path, self._volumes, self._preprocessing.motion_format, kept_rows) for path in paths]

    def _open_for_quality(self, motion_file: Path, kept_rows: Mask | None) -> None:
        """Open a pipeline's own motion file for quality.tsv alone. Nobody asked for it, so a faulty one is no error."""
        try:
            self._files = [Confounds(motion_file, self._volumes, None, kept_rows)]
            self.displacement()
        except StudyError:
            self._files = []

    def displacement(self) -> Array | None:
        """Return the (n_volumes,) framewise displacement in mm, or None if no file tells and none is needed.

        A table's own column comes first, and as in XCP-D the one that is filtered of breathing before the plain one.
        Failing that, it is computed from the motion parameters.
        """
        for name in ("framewise_displacement_filtered", "framewise_displacement"):
            for file in self._files:
                if name in file.names:
                    return self._columns(file, [name])[:, 0]
        motion_file = self._file_with_motion()
        if motion_file is None:
            if self._preprocessing.censor_fd:
                raise self._no_motion()
            return None
        motion = self._columns(motion_file, MOTION)
        if not motion_file.unit_is_known and _rotations_look_like_degrees(motion):
            self._findings.like(
                motion_file.path,
                "has rotations that look like degrees, but are read as radians, which inflates the displacement. "
                "Set preprocessing.motion_format to hcp for degrees, or to spm for radians.",
                about=self._scan.subject,
            )
        return denoise.framewise_displacement(motion)

    def unsteady(self, retained: Indices, regressors: Array) -> int:
        """Return the `drop_volumes` that would remove the non-steady-state volumes which are still in use, or 0.

        A volume is out of use if it is not among the (n_retained,) ``retained``, or if one of the
        (n_volumes, n_regressors) ``regressors`` is a spike at it.
        """
        is_spike = np.count_nonzero(regressors, axis=0) == 1
        spiked_volumes, _ = regressors[:, is_spike].nonzero()
        flagged = [volume for file in self._files for volume in file.unsteady()]
        in_use = [volume for volume in flagged if volume in retained and volume not in spiked_volumes]
        return max(in_use) + 1 if in_use else 0

    def regressors(self) -> tuple[Array, bool]:
        """Return the (n_volumes, n_regressors) regressors, and whether aCompCor is still to be computed from masks."""
        wanted = self._preprocessing.confounds
        if wanted == "paper":
            return self._papers_regressors()
        blocks = [np.zeros((self._volumes, 0))]
        if wanted == "all":
            blocks += [self._columns(file, file.names) for file in self._files]
        elif isinstance(wanted, tuple):
            blocks += self._named_regressors(wanted)
        return np.hstack(blocks), False

    def _named_regressors(self, patterns: Sequence[str]) -> list[Array]:
        """Return a block of columns for each name or pattern, from the first file that has any."""
        blocks = []
        all_names: list[str] = []
        for pattern in patterns:
            file = next((file for file in self._files if file.matching(pattern)), self._files[-1])
            names = file.chosen(pattern)
            blocks.append(self._columns(file, names))
            all_names += names
        has_compcor = any("_comp_cor_" in name for name in all_names)
        has_cosines = any("cosine" in name for name in all_names)
        if has_compcor and not has_cosines and self._needed_cosines():
            self._findings.like(
                self._files[-1].path,
                "has CompCor components from high-passed data. Add cosine* to the confounds, or a band_pass.",
                about=self._scan.subject,
            )
        return blocks

    def _papers_regressors(self) -> tuple[Array, bool]:
        """Do the work of `regressors` for the paper's set: motion, its differences, and five aCompCor components."""
        motion_file = self._file_with_motion()
        if motion_file is None:
            raise self._no_motion()
        motion = self._columns(motion_file, MOTION)
        blocks = [motion, denoise.backward_differences(motion)]
        compcor_from_masks = bool(self._scan.wm_mask or self._scan.csf_mask)
        if not compcor_from_masks:
            table = self._files[-1]
            blocks.append(self._columns(table, self._compcor_names(table) + self._needed_cosines()))
        return np.hstack(blocks), compcor_from_masks

    def _compcor_names(self, table: Confounds) -> list[str]:
        """Name the table's strongest aCompCor columns, and warn if they are too few or may be the wrong ones."""
        names = table.components()[: denoise.COMPONENTS]
        if not names:
            raise StudyError(
                f"{table.path} has no a_comp_cor columns, which `confounds: paper` needs. "
                "Give wm_mask and csf_mask to compute them, or list the confounds by name."
            )
        if len(names) < denoise.COMPONENTS:
            remark = f"has only {len(names)} aCompCor components, not five."
            self._findings.like(table.path, remark, about=self._scan.subject)
        if table.mixes_components:
            self._findings.like(
                table.path.with_suffix(".json"),
                f"is missing, and only it tells which aCompCor columns are of the combined mask. {first_few(names)} "
                "are used, and may be of the CSF alone. Put fMRIPrep's JSON beside its table.",
                about=self._scan.subject,
            )
        return names

    def _needed_cosines(self) -> list[str]:
        """Name the cosine columns that must go with the table's CompCor components.

        fMRIPrep finds its components after a high-pass, so without our filter they need its cosines.
        """
        band = self._preprocessing.band_pass
        we_high_pass = band and band[0]
        return [] if we_high_pass else self._files[-1].matching("cosine*")

    def _columns(self, file: Confounds, names: Sequence[str]) -> Array:
        """Read (n_volumes, n_names) values, of which those in the dropped volumes may be missing."""
        return file.columns(names, self._preprocessing.drop_volumes)

    def _file_with_motion(self) -> Confounds | None:
        return next((file for file in self._files if file.has_motion), None)

    def _no_motion(self) -> StudyError:
        return StudyError(
            f"{self._files[0].path} gives no motion parameters. Give the columns {', '.join(MOTION)}, or a "
            "six-column file named rp_*.txt (SPM), *.par (FSL) or *.1D (AFNI), the HCP's "
            "Movement_Regressors.txt, or set motion_format."
        )


def _rotations_look_like_degrees(motion: Array) -> bool:
    """Judge (n_volumes, 6) motion parameters: three translations in mm, then three rotations, supposedly in radians."""
    steps = np.abs(np.diff(motion, axis=0))
    translation_mm = steps[:, :3].sum()
    rotation_mm = denoise.HEAD_RADIUS_MM * steps[:, 3:].sum()
    return bool(translation_mm > 0 and rotation_mm > DEGREES_LIKELY * translation_mm)
