"""The methods of refinement, by name."""

from shrinkparc.stats.refinement.guided import Guided

METHODS = {"guided": Guided()}
