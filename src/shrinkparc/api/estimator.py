"""The estimators: images in, and a map for each person out; or each person's time series by their own map."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from threadpoolctl import threadpool_limits

from shrinkparc.api.base import Individual, OwnMap, reported
from shrinkparc.api.inputs import Image
from shrinkparc.api.mapping import in_threads
from shrinkparc.api.people import Entry, Nested, People, Runs, Tr, is_by_person
from shrinkparc.derivatives.maps import MOST_IN_PROBSEG
from shrinkparc.errors import StudyError
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.refinement.methods import has_probabilities


class IndividualParcellation(Individual):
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
        The repetition time in seconds, or a list with one for each person. By default it is read from the
        scans' files, and never guessed.
    prior
        The folder prior/ of a study, or prior/<roi> if it has several ROIs. It takes the place of the cohort,
        and brings its start map.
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
    n_jobs
        How many people are mapped at once, each in a thread. With -1, as many as there are cores.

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
        Each parcel's "index" in the maps, its "name" and its "color". nilearn's maskers take it as ``lut``. With a
        ``prior`` it needs no fit.
    """

    def fit(self, imgs: Runs | Iterable[Runs], confounds: Nested = None, sample_mask: Nested = None) -> Self:
        """Map each person, and score their maps on the halves of their data.

        Parameters
        ----------
        imgs
            An entry a person: a run, or a list of their runs. A run is a Niimg, a SurfaceImage, a CIFTI file, a list of
            volumes, or a left and a right file. A lone run is one person. A generator may load each person in turn.
        confounds
            A DataFrame, an array or a file for each run, in the order of ``imgs``. All their columns are regressed
            out. What nilearn's ``load_confounds`` returns may be given whole, with its sample masks.
        sample_mask
            For each run, the indices of the volumes to keep, or None for all.
        """
        self._fit(imgs, confounds, sample_mask)
        return self

    def predict(self, img: Runs, confounds: Nested = None, sample_mask: Nested = None, t_r: Tr = None) -> Image:
        """Return a newcomer's map, with the fitted cohort as the prior. With a ``prior`` there is no need to fit.

        ``img`` is one person: a run, or a list of their runs. ``t_r`` is theirs, where the fitted people each had
        their own. The other arguments are as for `fit`.
        """
        return self._map_one(img, confounds, sample_mask, t_r).labels()

    def predict_proba(self, img: Runs, confounds: Nested = None, sample_mask: Nested = None, t_r: Tr = None) -> Image:
        """Return the chance of each parcel at each element of the map that `predict` gives, with the same arguments.

        The image has a map for each parcel, in the order of ``lut_``, and an element's values sum to 1. It needs the
        method "guided", and at most 64 parcels.
        """
        if not has_probabilities(self.method):
            raise StudyError(f"The method '{self.method}' has no probabilities. Use method='guided'.")
        if len(self.lut_) > MOST_IN_PROBSEG:
            raise StudyError("predict_proba takes an atlas of at most 64 parcels. With more, use probability_imgs_.")
        own = self._map_one(img, confounds, sample_mask, t_r)
        assert own.map.probabilities is not None
        return own.image(own.map.probabilities.toarray(), by_parcel=True)

    def transform(self, img: Runs, confounds: Nested = None, sample_mask: Nested = None, t_r: Tr = None) -> Array:
        """Return one person's time series by the map that `predict` gives them, which takes the same arguments.

        Returns
        -------
        (n_kept_volumes, n_parcels)
            The mean of each parcel's denoised, standardised series, with the runs one after another and the parcels
            in the order of ``lut_``. A parcel that the person lacks is NaN.
        """
        return self._map_one(img, confounds, sample_mask, t_r).signals()

    def _map_one(self, img: Runs, confounds: Nested, sample_mask: Nested, t_r: Tr) -> OwnMap:
        self._require_prior()
        if t_r is None and is_by_person(self.t_r) and len(set(self.t_r)) == 1:
            t_r = next(iter(self.t_r))
        with reported() as findings, threadpool_limits(1):
            people = People(img, confounds, sample_mask, t_r, "img")
            (entry,) = people
            return self._map(entry, findings, has_confounds=people.has_confounds)


class IndividualMasker(TransformerMixin, Individual, auto_wrap_output_keys=None):  # type: ignore[call-arg, misc]
    """Give each person the time series of their own parcels, as a step of scikit-learn's pipelines.

    It has the parameters and the attributes of `IndividualParcellation`. Unlike there, a list that is given to
    `transform` has an entry for each person. A fit sees no ``y``, and a person's map is made from their scans alone,
    with the fitted cohort as the prior.
    """

    def fit(
        self, imgs: Runs | Iterable[Runs], y: object = None, confounds: Nested = None, sample_mask: Nested = None
    ) -> Self:
        """Map each person as `IndividualParcellation.fit` does, with the same arguments. ``y`` is not used."""
        self._fit(imgs, confounds, sample_mask)
        return self

    def transform(
        self, imgs: Runs | Iterable[Runs], confounds: Nested = None, sample_mask: Nested = None, t_r: Tr = None
    ) -> list[Array]:
        """Return a list with each person's (n_kept_volumes, n_parcels) time series, by their own map.

        The arguments are as for `fit`. ``t_r`` takes the place of a list of TRs that was for the fitted people. The
        series are those of `IndividualParcellation.transform`.
        """
        self._require_prior()
        with reported() as findings, threadpool_limits(1):
            people = People(imgs, confounds, sample_mask, self.t_r if t_r is None else t_r)
            map_one = partial(self._map, findings=findings, has_confounds=people.has_confounds)

            def signals(entry: Entry) -> Array:
                return map_one(entry).signals()

            return in_threads(signals, people, self.n_jobs)

    def fit_transform(
        self, imgs: Runs | Iterable[Runs], y: object = None, confounds: Nested = None, sample_mask: Nested = None
    ) -> list[Array]:
        """Fit to the people, and return their time series. A generator's people are all held in memory for that."""
        imgs = list(imgs) if isinstance(imgs, Iterator) else imgs
        return self.fit(imgs, y, confounds, sample_mask).transform(imgs, confounds, sample_mask)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Return the parcels' names, in the order of the series' columns."""
        return np.asarray(self.lut_["name"], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        tags.no_validation = True
        tags.requires_fit = self.prior is None
        tags.transformer_tags.preserves_dtype = []
        return tags
