"""The methods of refinement, by name."""

from shrinkparc.stats.refinement.methods.guided import Guided

METHODS = {"guided": Guided()}
