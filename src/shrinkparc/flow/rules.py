"""Gives a Snakemake rule the directives that follow from its step: its settings, its resources and its command."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Generic

from shrinkparc.flow import receipts
from shrinkparc.flow.cluster import WRAPPERS_MB
from shrinkparc.home import workflow_root
from shrinkparc.records import Json
from shrinkparc.steps.step import P, Step, Wildcards

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

RuleWildcards = Mapping[str, str]  # as Snakemake passes them


class Rules(Generic[P]):
    """The object that the rules know as ``jobs``. Each method takes the name of a step.

    Snakemake passes arguments to the functions that they return by name, so ``attempt`` must keep its name.
    """

    def __init__(self, workflow: "Workflow", plan: P, steps: Mapping[str, Step[P]]) -> None:
        self.plan = plan
        self.remakes: dict[str, int] = {}  # as `receipts.remakes` counts them
        self._steps = steps
        self._workflow = workflow  # how it is to run the jobs is not yet known while the rules are read
        conda = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
        # A change to a command runs its jobs again, so paths stay out of it.
        os.environ["SHRINKPARC_PYTHON"] = "python" if conda else sys.executable
        os.environ["SHRINKPARC_JOB"] = str(workflow_root() / "scripts" / "job.py")

    def settings(self, name: str) -> Callable[[RuleWildcards], dict[str, Json]]:
        """Return the function for ``params``, by which Snakemake notices that a job's settings have changed."""

        def tracked(wildcards: RuleWildcards) -> dict[str, Json]:
            if self._workflow.is_main_process and getattr(self._workflow.execution_settings, "no_hooks", False):
                sys.exit("Error: --no-hooks would keep the study from its jobs. Leave it out.")
            settings = self._steps[name].tracked(self.plan, Wildcards(**wildcards))
            remakes = self.remakes and self.remakes.get(receipts.receipt_path(name, {**wildcards}).stem)
            return settings | {"remakes": remakes} if remakes else settings

        return tracked

    def mem_mb(self, name: str) -> Callable[[RuleWildcards, int], int]:
        """Return the function that gives a job's memory. Each retry doubles it."""

        def memory(wildcards: RuleWildcards, attempt: int) -> int:
            first_attempt = self._steps[name].needs(self.plan, Wildcards(**wildcards)).mem_mb
            if self._workflow.non_local_exec:
                first_attempt += WRAPPERS_MB
            return int(first_attempt * 2 ** (attempt - 1))

        return memory

    def runtime(self, name: str) -> Callable[[RuleWildcards, int], int]:
        """Return the function that gives a job's minutes. Each retry adds as many again as the first attempt had."""
        return lambda wildcards, attempt: attempt * self._steps[name].needs(self.plan, Wildcards(**wildcards)).minutes

    def command(self, name: str) -> str:
        """Return the shell command, which flow/job.py answers. It starts in a quarter of the time of a ``script``.

        It lists the job's files on the standard input, a name to a line: a large cohort's would not fit among the
        arguments. No path has a space. After a change to its text, change `receipts.RECORD_MARK` too.
        """
        step = self._steps[name]
        files = [f"input.{field}" for field in step.inputs.__struct_fields__]
        files += [f"output.{field}" for field in step.outputs.__struct_fields__]
        arguments = "{log:q} {threads} {resources.mem_mb} {resources.runtime}"
        call = f'exec "$SHRINKPARC_PYTHON" "$SHRINKPARC_JOB" {name} {arguments} <<END'
        return "\n".join([call, *(f"{file} {{{file}}}" for file in files), "END"])
