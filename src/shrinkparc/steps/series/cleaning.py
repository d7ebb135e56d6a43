"""Denoises the series of one run's elements, as `extract` stores them."""

from dataclasses import dataclass

import numpy as np

from shrinkparc.errors import StudyError
from shrinkparc.stats.arrays import Array, Indices, Mask, TimeSeries
from shrinkparc.stats.quality.spoilt_volumes import levelled
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.resampling import Resampling
from shrinkparc.stats.signal.similarity import in_chunks, scale_to_unit_length, unit_rows
from shrinkparc.steps.series.mending import Mended
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.scans.runs import Run
from shrinkparc.study.scans.scan import Scan

ALL_NUISANCE = 1e-5  # a unit series that denoising leaves no longer than this was all drift or confound


@dataclass(frozen=True)
class Cleaned:
    """The denoised series of some elements, and what tells whether each has signal."""

    series: TimeSeries  # (n_elements, n_columns): of variance 1, over the volumes that they stand for
    spreads: Array  # (n_elements,): the standard deviations before smoothing, which would fill in a dead voxel
    survives: Mask  # (n_elements,): denoising has left something

    def usable(self, rows: Indices) -> Mask:
        """Flag which of the elements ``rows`` have signal. They are judged beside each other, and beside no others."""
        return np.asarray(denoise.varies_enough(self.spreads[rows]) & self.survives[rows])


@dataclass(frozen=True)
class Cleaner:
    """All the denoising of one run, as one matrix."""

    retained: Indices
    matrix: Array | None  # (n_columns, n_retained); None if the series are only standardised
    resampling: Resampling | None  # without one, the columns are the retained volumes
    joins: Indices  # the places among the retained volumes at which another stretch begins
    removes_drift: bool  # then each stretch loses its own trend, or a step would be left between them

    @classmethod
    def of(cls, scan: Scan, mended: Mended, preprocessing: Preprocessing, tissue: TimeSeries | None) -> "Cleaner":
        """Work out a run's denoising. ``tissue`` has the (n_voxels, n_volumes) series for CompCor, if it needs any."""
        run = mended.run
        joins = mended.joins
        removes_drift = bool(preprocessing.detrend or (preprocessing.band_pass and preprocessing.band_pass[0]))
        if not preprocessing.denoises:
            return cls(run.retained, None, None, joins, removes_drift)
        confounds = run.confounds.copy() if tissue is None else _with_compcor(scan, run, tissue, joins)
        if len(joins):
            confounds[run.retained] = levelled(confounds[run.retained].T, joins, detrend=removes_drift, rescale=False).T
        matrix = denoise.operator(
            run.retained,
            confounds,
            detrend=preprocessing.detrend,
            band=preprocessing.band_pass,
            tr=run.tr,
            ends=preprocessing.filter_padding,
        )
        resampling = Resampling.after(matrix, run.retained, preprocessing.band_pass, run.tr)
        if resampling:
            matrix = (resampling.basis.T @ matrix).astype(np.float32)  # more digits than resampling keeps
        return cls(run.retained, matrix, resampling, joins, removes_drift)

    def ties(self) -> Array | None:
        """Return the (n_columns, n_columns) covariance that denoising gives to white noise, if there is denoising."""
        return None if self.matrix is None else (self.matrix @ self.matrix.T).astype(np.float32)

    def __call__(self, raw: TimeSeries, smoothed: TimeSeries) -> Cleaned:
        """Denoise the ``smoothed`` series. Both are (n_elements, n_volumes)."""
        n_columns = len(self.retained) if self.matrix is None else len(self.matrix)
        dtype = np.float64 if self.matrix is None else self.matrix.dtype
        is_one_stretch = self.retained[-1] - self.retained[0] < len(self.retained)
        volumes = slice(self.retained[0], self.retained[-1] + 1) if is_one_stretch else self.retained
        series = np.empty((len(raw), n_columns), np.float32)
        spreads = np.empty(len(raw))
        survives = np.empty(len(raw), bool)
        for rows in in_chunks(len(raw)):
            stretches = np.split(raw[rows, volumes], self.joins, axis=1)
            spreads[rows] = np.max([denoise.spreads_of(stretch) for stretch in stretches], axis=0)
            spreads[rows][denoise.stalls(raw[rows, volumes])] = 0
            values = np.asarray(smoothed[rows, volumes], np.result_type(dtype, smoothed.dtype), order="C")
            is_finite = np.isfinite(spreads[rows])
            if not is_finite.all():
                values = np.where(is_finite[:, None], values, 0)
            if len(self.joins):
                values = levelled(values, self.joins, detrend=self.removes_drift)
            values = unit_rows(values).astype(dtype, copy=False)  # only now, or a baseline would take up the digits
            if self.matrix is not None:
                values = values @ self.matrix.T
            survives[rows] = np.vecdot(values, values) > ALL_NUISANCE**2
            scale_to_unit_length(values)  # their mean is 0 already
            np.multiply(values, (len(self.retained) - 1) ** 0.5, out=series[rows])
        return Cleaned(series, spreads, survives)


def _with_compcor(scan: Scan, run: Run, tissue: TimeSeries, joins: Indices) -> Array:
    """Return a run's (n_volumes, n_regressors) confounds, with the components of its tissue added."""
    voxels = tissue[:, run.retained]
    voxels = voxels[denoise.usable(voxels)]
    if len(voxels) <= denoise.COMPONENTS:
        raise StudyError(f"{scan.bold} has no signal in its tissue masks. Check that they are in its space.")
    if len(joins):
        voxels = levelled(voxels, joins)
    confounds = np.pad(run.confounds, ((0, 0), (0, denoise.COMPONENTS)))
    confounds[run.retained, -denoise.COMPONENTS :] = denoise.compcor(voxels, run.retained)
    return confounds
