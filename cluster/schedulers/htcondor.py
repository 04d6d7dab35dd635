"""HTCondor, whose jobs are lists of settings rather than scripts. Its queue is not read."""

from typing import Any, ClassVar

from .base import BatchScheduler, Request

_SIZES = {"cores": "cpus", "memory": "memory", "gpus": "gpus"}
_LOGGING = ("LogDirectory", "Output", "Error", "Log", "Stream_Output", "Stream_Error")
_OTHERS = (
    *("batch_name", "RequestCpus", "RequestMemory", "RequestDisk", "MY.JobId"),
    *(f"MY.DaskWorker{what}" for what in ("Name", "Cores", "Memory", "Disk")),
)


class HTCondor(BatchScheduler):
    name, jobqueue_class, known_by = "htcondor", "HTCondorCluster", "condor_submit"
    with_gpus = ("request_gpus = {shape.gpus}",)
    sizes: ClassVar = {what: f"(?i:request_?{key})" for what, key in _SIZES.items()}
    example_directive = "priority = 5"
    directive_form = (".*=.*", 'has the form "key = value"')

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        # dask-jobqueue fails on a key to skip that is listed twice, or that it has not written.
        skip[:] = [*_LOGGING, *(key for key in _OTHERS if key in skip)]
        pairs = (line.partition("=") for line in directives)
        return {
            "job_extra_directives": {key.strip(): value.strip() for key, _, value in pairs},
            "disk": self.site_setting("disk") or "1GiB",
        }

    def build(self, request: Request) -> Any:
        job = super().build(request)
        job.executable = "/bin/bash"
        job._command_template = "; ".join(request.body).replace("$", "$(DOLLAR)")
        return job
