"""The estimator: images in, and a map for each person out.

It states its parameters as a study. people.py and staging.py hand over the images, and scratch_study.py runs it.
"""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, Literal, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from shrinkparc.api import scratch_study
from shrinkparc.api.people import People, stage_people
from shrinkparc.api.scratch_study import Results
from shrinkparc.api.staging import Stage, absolute
from shrinkparc.errors import StudyError
from shrinkparc.readers.choices import Sides
from shrinkparc.records import Json
from shrinkparc.stats.arrays import Array

ROI = "atlas"  # the name of the study's one ROI


class IndividualParcellation(BaseEstimator):  # type: ignore[misc]
    """Fit an atlas to each person's resting-state scans, and tell whether that made it better.

    The maps are those of the workflow, from all of each person's data. Nothing is denoised unless you ask for it.

    Parameters
    ----------
    atlas
        A name such as "yeo17", a file, a left and a right file, a Niimg or a SurfaceImage. With a ``prior`` it may be
        None, as a prior has its atlas.
    mesh
        The cortex's surfaces: a left and a right file, or a PolyMesh. By default they are the first SurfaceImage's,
        and for CIFTI the standard mesh. Distances are measured on them, so they should not be inflated.
    t_r
        The repetition time in seconds. By default it is read from the scans' files, and never guessed.
    prior
        The folder prior/ of a study, or prior/<roi> if it has several ROIs. It takes the place of the cohort.
    method
        "guided" and "anchored" take any number of people. "global" and "moderated" need three, or a prior.
    space
        The scans' template, for a named atlas, where neither a file's name nor the number of vertices tells it.
    sides
        Whether a label that both hemispheres have is one parcel ("shared") or two ("separate").
    detrend
        Whether to remove each run's linear trend.
    high_pass, low_pass
        The edges of a filter, in Hz.
    smoothing_fwhm
        The width of a smoothing kernel, in mm.
    verbose
        With 0, long work shows no progress bar.

    Attributes
    ----------
    labels_imgs_ : list
        Each person's map: a Nifti1Image, a SurfaceImage or a Cifti2Image, like their scans. A person who is left out,
        of which a warning tells, has None.
    confidence_imgs_ : list
        Likewise, by how many standard deviations of the noise each element's parcel beats the next best.
    probability_imgs_ : list
        Likewise, the chance from 0 to 1 that another such scan gives each element the same label. Only "guided" has
        probabilities; under the other methods, each entry is None.
    validation_ : pandas.DataFrame
        Each person's row of validation.tsv, with their gain and retest in percent. Its column "subject" is their place
        in the lists above.
    verdict_ : str
        Whether the maps predict unseen data better than the atlas, and whether they repeat, in words.
    lut_ : pandas.DataFrame
        Each parcel's "index" in the maps, its "name" and its "color". nilearn's maskers take it as ``lut``.
    """

    def __init__(
        self,
        atlas: Any = None,
        mesh: Any = None,
        t_r: float | None = None,
        prior: Any = None,
        *,
        method: Literal["guided", "anchored", "global", "moderated"] = "guided",
        space: str | None = None,
        sides: Sides = "auto",
        detrend: bool = False,
        high_pass: float | None = None,
        low_pass: float | None = None,
        smoothing_fwhm: float | None = None,
        verbose: int = 1,
    ) -> None:
        self.atlas = atlas
        self.mesh = mesh
        self.t_r = t_r
        self.prior = prior
        self.method = method
        self.space = space
        self.sides = sides
        self.detrend = detrend
        self.high_pass = high_pass
        self.low_pass = low_pass
        self.smoothing_fwhm = smoothing_fwhm
        self.verbose = verbose

    def fit(self, imgs: Any, confounds: Any = None, sample_mask: Any = None) -> Self:
        """Map each person, and score their maps on the halves of their data.

        Parameters
        ----------
        imgs
            An entry a person: a Niimg, a SurfaceImage, a CIFTI file, or a list of such runs. A lone image is one
            person. A generator may load each person in turn.
        confounds
            A DataFrame, an array or a file for each run, in the order of ``imgs``. All their columns are regressed
            out. What nilearn's ``load_confounds`` returns may be given whole, with its sample masks.
        sample_mask
            For each run, the indices of the volumes to keep, or None for all.
        """
        with scratch_study.scratch() as stage:
            people = stage_people(stage, _named_entries(imgs), confounds, sample_mask)
            results = self._run(stage, people, None if self.prior is None else absolute(self.prior))
            persons = list(zip(people.names, people.meshes))
            self.labels_imgs_ = [results.image(name, "dseg", mesh) for name, mesh in persons]
            self.confidence_imgs_ = [results.image(name, "confidence", mesh) for name, mesh in persons]
            self.probability_imgs_ = [results.image(name, "probability", mesh) for name, mesh in persons]
            self.validation_ = results.validation()
            self.verdict_ = results.verdict()
            self.lut_ = results.lookup_table()
            self._prior_files = results.prior()
            self._cohort_mesh = people.meshes[0]
        return self

    def predict(self, img: Any, confounds: Any = None, sample_mask: Any = None) -> Any:
        """Return a newcomer's map, with the fitted cohort as the prior. With a ``prior`` there is no need to fit.

        ``img`` is one person: a run, or a list of their runs. The other arguments are as for `fit`.
        """
        with scratch_study.scratch() as stage:
            people = stage_people(stage, [("img", img)], confounds, sample_mask)
            results = self._run(stage, people, self._newcomers_prior(stage), getattr(self, "_cohort_mesh", None))
            return results.image(people.names[0], "dseg", people.meshes[0])

    def predict_proba(self, img: Any, confounds: Any = None, sample_mask: Any = None) -> Any:
        """Return the chance of each parcel at each element of the map that `predict` gives, with the same arguments.

        The image has a map for each parcel, in the order of ``lut_``, and an element's values sum to 1. It needs the
        method "guided", and at most 64 parcels.
        """
        if self.method != "guided":
            raise StudyError(f"The method '{self.method}' has no probabilities. Use method='guided'.")
        with scratch_study.scratch() as stage:
            people = stage_people(stage, [("img", img)], confounds, sample_mask)
            results = self._run(stage, people, self._newcomers_prior(stage), getattr(self, "_cohort_mesh", None))
            probabilities = results.image(people.names[0], "probseg", people.meshes[0])
        if probabilities is None:
            raise StudyError("predict_proba takes an atlas of at most 64 parcels. With more, use probability_imgs_.")
        return probabilities

    def transform(self, img: Any, confounds: Any = None, sample_mask: Any = None) -> Array:
        """Return one person's time series by the map that `predict` gives them, which takes the same arguments.

        Returns
        -------
        (n_kept_volumes, n_parcels)
            The mean of each parcel's denoised, standardised series, with the runs one after another and the parcels
            in the order of ``lut_``. A parcel that the person lacks is NaN.
        """
        with scratch_study.scratch() as stage:
            people = stage_people(stage, [("img", img)], confounds, sample_mask)
            results = self._run(stage, people, self._newcomers_prior(stage), getattr(self, "_cohort_mesh", None))
            return results.signals(people.names[0])

    def _newcomers_prior(self, stage: Stage) -> str:
        """Return the folder of the user's prior, or else write the fitted cohort's."""
        if self.prior is not None:
            return absolute(self.prior)
        check_is_fitted(self)
        folder = stage.new_file(ROI, "of the fitted cohort")
        folder.mkdir()
        for name, content in self._prior_files.items():
            (folder / name).write_bytes(content)
        return str(folder)

    def _run(self, stage: Stage, people: People, prior: str | None, cohort_mesh: Any = None) -> Results:
        """Run the study that the parameters describe. A newcomer is measured on the cohort's mesh, if it had one."""
        if self.atlas is None and prior is None:
            raise StudyError("There is no atlas to fit. Give atlas, such as 'yeo17', or a study's prior.")
        settings: dict[str, Json] = {
            "scans": str(people.table),
            "tr": _plain(self.t_r),
            "space": self.space,
            "preprocessing": {
                "confounds": "all" if people.has_confounds else None,
                "detrend": _plain(self.detrend),
                "band_pass": [_plain(self.high_pass), _plain(self.low_pass)],
                "filter_padding": "even",
                "smoothing_fwhm": _plain(self.smoothing_fwhm),
            },
            "shrinkage": {"methods": [self.method], "design": "all-data", "prior": prior},
            "parcellation": {"algorithm": "refine", "k": "atlas"},
        }
        if self.atlas is not None:
            settings["rois"] = {ROI: stage.atlas(self.atlas) | {"sides": self.sides}}
        scans_mesh = people.meshes[0] if cohort_mesh is None else cohort_mesh
        if self.mesh is not None:
            settings["mesh"] = stage.meshes(self.mesh, "mesh")
        elif scans_mesh is not None:
            settings["mesh"] = stage.meshes(scans_mesh, "the scans' mesh")
        return scratch_study.run(stage, settings, verbose=bool(self.verbose))


def _named_entries(imgs: Any) -> Iterator[tuple[str, Any]]:
    """Pair each person's entry with what to call it in a message, and keep hold of none."""
    is_one_image = isinstance(imgs, str) or (hasattr(imgs, "shape") and len(imgs.shape) > 1)
    if is_one_image or not isinstance(imgs, Iterable):
        return iter([("imgs", imgs)])
    return map(lambda index, entry: (f"imgs[{index}]", entry), count(), imgs)


def _plain(value: Any) -> Any:
    """Turn NumPy's scalar, such as a header's TR, into Python's."""
    return value.item() if hasattr(value, "item") else value
