"""The pool that has one worker on each node of an allocation."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import UNREACHABLE, ClusterError, writing_in
from ..jobs.job_records import remove_keys
from ..jobs.listening import listening_options
from ..jobs.notices import leave_notice
from ..jobs.remote_pool import RemotePool
from ..jobs.scaling import Policy
from ..jobs.scripts import NODE, contact_arguments, python_line, quote
from ..jobs.this_job import has_ended
from ..machine import users_open_files
from ..pools.pool import Node, Pages
from ..profile import Profile
from ..schedulers.commands import call, environment
from .reading import Allocation, pbs_hosts

_TRIES = 3  # A node is given up after this many workers in a row have ended without a result.
_PAUSE_SECONDS = 300  # It is tried again after this long. A worker has as long to connect.
_LEAVING_SECONDS = 35  # A worker has this long to save its runs and end.
# SLURM's other variables give the sizes of the user's own steps, which srun would apply to ours.
_OF_THE_JOB = re.compile(r"SLURM_(JOB_|ARRAY_|SUBMIT_|TMPDIR).*")
# These variables describe the driver's node, or else bash cannot set them.
_OF_ONE_NODE = re.compile(r"TMPDIR|HOST(NAME)?|NCPUS|\w+_VISIBLE_DEVICES|(BASH|SHELL)OPTS|.*\W.*")


@dataclass
class _Worker:
    """The latest worker on one node."""

    node: Node
    tag: str = ""
    process: subprocess.Popen[bytes] | None = None  # Its srun or pbsdsh, until that has ended.
    due: float = 0.0  # The time by which it must connect, or at which the next one is started.
    failures: int = 0


class AllocationPool(RemotePool):
    """Keeps a worker on each node. A slot is a core, and the caller says where each task goes."""

    def __init__(
        self, allocation: Allocation, folder: Path, pages: Pages, tell: Callable[[str], None]
    ) -> None:
        super().__init__(folder, Policy().answer)
        self._allocation, self._tell = allocation, tell
        self._workers = [_Worker(node) for node in allocation.nodes]
        self._starter = "srun" if allocation.scheduler == "slurm" else "pbsdsh"
        if not shutil.which(self._starter):
            raise ClusterError(
                f"{self._starter} is not on PATH. Add the scheduler's commands to it."
            )
        # Only the site's jobqueue.yaml is read through this profile, so its sizes do not matter.
        site = Profile(scheduler=allocation.scheduler, cores=1, memory="1GiB", walltime="1h")
        remove_keys(self._folder)
        leave_notice(self._folder, "nodes", "")
        self.callback(leave_notice, self._folder, "nodes", "")
        self.callback(self._await_workers)
        self.start(len(self._workers), pages, listening_options(site, allocation.nodes[-1].name))
        address = self.scheduler.contact_address or self.scheduler.address
        self._contact = contact_arguments(site, address, self._key_file)
        self.callback(self._end_unconnected)

    def nodes(self) -> list[Node]:
        nodes = []
        for worker in self._workers:
            connection = self._connections.by_tag.get(worker.tag)
            if connection and (state := self.scheduler.workers.get(connection.address)):
                memory = min(worker.node.memory, state.extra["memory"])
                nodes.append(replace(worker.node, memory=memory, worker=connection.address))
            elif worker.failures < _TRIES:
                nodes.append(worker.node)
        return nodes

    def expects_other_nodes(self) -> bool:
        return not all(node.worker for node in self.nodes())

    def dismiss(self, worker: str) -> None:
        self.runner.run_sync(self.scheduler.remove_worker, worker, stimulus_id="dismissed")

    def scale(self, *slots_wanted: int) -> None:
        for worker in self._workers:
            if worker.process and self._is_lost(worker, worker.process):
                worker.process.terminate()
                has_ended(worker.process, 1)
                self._note_loss(worker)
            if not worker.process and time.monotonic() >= worker.due:
                self._start_worker(worker)

    def _is_lost(self, worker: _Worker, process: subprocess.Popen[bytes]) -> bool:
        deadline = worker.due
        if connection := self._connections.by_tag.get(worker.tag):
            if connection.left is None:
                return False
            deadline = connection.left + _LEAVING_SECONDS
        return process.poll() is not None or time.monotonic() > deadline

    def _note_loss(self, worker: _Worker) -> None:
        connection, log = self._connections.by_tag.get(worker.tag), self._log(worker.node)
        worker.failures = 1 if connection and connection.gave_a_result else worker.failures + 1
        worker.process, worker.due = None, time.monotonic()
        if worker.failures >= _TRIES:
            worker.due += _PAUSE_SECONDS
        if not self.nodes():
            ending = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
            if UNREACHABLE in ending:
                ending += "\nWithout a profile, set interface in dask's jobqueue.yaml."
            raise ClusterError(f"No node of the job can keep a worker. {log} ends:\n{ending}")
        text = f"The worker on {worker.node.name} was lost, and its runs are made again. See {log}."
        if worker.failures >= _TRIES:
            text = f"{worker.node.name} cannot keep a worker, so it is idle for now. See {log}."
        if worker.failures in (1, _TRIES):
            leave_notice(self._folder, "nodes", text)
            self._tell(text)

    def _log(self, node: Node) -> Path:
        return self._folder / "logs" / f"{self._allocation.id}-{node.name}.log"

    def _start_worker(self, worker: _Worker) -> None:
        node, variables = worker.node, dict(os.environ)
        worker.tag, worker.due = f"{node.name}-{time.time_ns()}", time.monotonic() + _PAUSE_SECONDS
        if self._starter == "srun":
            # With --overlap and --mem=0 the step may use all that the job has on the node, and
            # reserves none of it, so the steps of runs with ranks do not wait for it.
            options = ["--overlap", "--mem=0", "--cpu-bind=none", "--mpi=none", "--export=ALL"]
            options += [
                "--nodes=1",
                "--ntasks=1",
                f"--nodelist={node.name}",
                "--job-name=wolfepack",
            ]
            variables = environment() | {k: v for k, v in variables.items() if _OF_THE_JOB.match(k)}
        else:
            options = ["-n", str(pbs_hosts().index(node.name)), "--"]
        script = self._key_file.with_name(f"{worker.tag}.sh")
        with writing_in(self._folder), self._log(node).open("ab") as log:
            script.write_bytes(os.fsencode("\n".join(self._script(worker))))
            worker.process = subprocess.Popen(
                [self._starter, *options, "/bin/bash", script],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=variables,
                start_new_session=True,  # Only the driver should get Ctrl-C.
            )

    def _script(self, worker: _Worker) -> list[str]:
        """Give the lines of shell that start a worker, in surroundings like the driver's."""
        allocation, node = self._allocation, worker.node
        if self._starter == "srun":
            # The worker's step is hidden, or the steps of its runs would be allowed to share cores.
            # Before SLURM 22.05 they must be, since they would otherwise wait for the worker's.
            is_old = re.search(r" 2[01]\.", call(["srun", "--version"]))
            lines = ["unset SLURM_MPI_TYPE" if is_old else "unset SLURM_MPI_TYPE SLURM_STEP_ID"]
            variables = {k: v for k, v in os.environ.items() if k == "SLURM_MPI_TYPE"}
        else:  # pbsdsh passes on neither the environment nor the output.
            lines = [f"exec >>{quote(self._log(node))} 2>&1"]
            variables = {k: v for k, v in environment().items() if not _OF_ONE_NODE.fullmatch(k)}
        variables["WOLFEPACK_JOB_NAME"] = worker.tag
        variables["WOLFEPACK_JOB_END"] = str(allocation.end)
        variables["WOLFEPACK_JOB_SECONDS"] = str(allocation.seconds)
        sizes = [f"--slots={node.cores}", f"--memory={node.room}"]
        return [
            *lines,
            *(f"export {name}={quote(value)}" for name, value in variables.items()),
            f"umask {call(['/bin/sh', '-c', 'umask']).strip()}",
            f"ulimit -Sn {users_open_files()}",
            f"cd {quote(Path.cwd())}",
            f"exec {python_line([NODE, *self._contact, *sizes])}",
        ]

    def _end_unconnected(self) -> None:
        """End the workers that cannot be told to leave. They have no runs to save."""
        for worker in self._workers:
            if worker.process and not self._connections.present(worker.tag):
                worker.process.terminate()

    def _await_workers(self) -> None:
        deadline = time.monotonic() + _LEAVING_SECONDS
        for process in (worker.process for worker in self._workers if worker.process):
            # On SIGTERM, srun and pbsdsh end what they started. SIGKILL would leave that running.
            for end in (process.terminate, process.kill):
                if not has_ended(process, max(deadline - time.monotonic(), 1)):
                    end()
