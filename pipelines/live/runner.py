"""What Beam's options say of where a live job runs."""

import logging
from collections.abc import Sequence

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    PipelineOptions,
    PortableOptions,
    TestOptions,
)

from pipelines import runners
from state.errors import WavecrestError

FLINK_CHECKPOINTS = "--checkpointing_interval=60000"  # without any, a failed job would start from nothing

# Beam warns of Flink's own options before it has asked the job server. It names the truly unknown later.
logging.getLogger(PipelineOptions.__module__).addFilter(
    lambda record: not record.getMessage().startswith("Unparseable argument")
)


class Runner:
    def __init__(self, arguments: Sequence[str]) -> None:
        name = runners.runner_name(runners.pipeline_options(arguments))
        if name == "BundleBasedDirectRunner":
            raise WavecrestError(f"{name} cannot read a topic: leave --runner out to run in this process")
        # DirectRunner would pick Prism where it can download it, which is not made for jobs that last.
        self.is_local = name in (None, runners.LOCAL_RUNNER, "DirectRunner")
        self.name = runners.LOCAL_RUNNER if name is None or self.is_local else name
        self._is_flink = "flink" in self.name.lower()
        defaults = ["--streaming", *[FLINK_CHECKPOINTS] * self._is_flink]
        self.options = PipelineOptions([*defaults, *arguments, f"--runner={self.name}"])
        self.restores = any(word.partition("=")[0] in ("--savepoint_path", "--update") for word in arguments)
        self.is_dry_run = self.options.view_as(TestOptions).dry_run

    @property
    def is_here(self) -> bool:
        """Whether the transforms run in this process."""
        if environment := self.options.view_as(PortableOptions).environment_type:
            return self.is_local or environment == "LOOPBACK"
        is_embedded = self._is_flink and self.options.view_as(FlinkRunnerOptions).flink_master.startswith("[")
        return self.is_local or is_embedded or "prism" in self.name.lower()
