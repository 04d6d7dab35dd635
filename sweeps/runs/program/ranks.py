"""Starting a program's MPI ranks under srun, mpirun or the profile's launcher, and signalling them.

Launchers differ in which variables and signals they pass on. So each rank begins as a shell that
sets its variables, and a signal goes round the launcher: SIGTERM would make srun kill the ranks at
once, and Open MPI's mpirun a second later.
"""

import fcntl
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import psutil

from ....base import notices
from ..launcher import Launcher, cores_for_ranks, usual_launcher

CONTROLLER_IS_DOWN = re.compile(rb"(?m)^srun: error: Unable to .*(slurm controller|timed out)")
"""With this complaint srun has started no rank, and can be tried again."""

_RANK = "${OMPI_COMM_WORLD_RANK:-${PMIX_RANK:-${PMI_RANK:-${PALS_RANKID:-$SLURM_PROCID}}}}"
_MARK = "WOLFEPACK_RANK"
"""The processes of a rank are found by this variable, which names their run and their rank."""
_CARRIED = re.compile(r"\w+_THREADS|PATH|LD_LIBRARY_PATH|PYTHONPATH")
# These describe the whole job, or the step that we are in, and srun would apply them to its own.
_INHERITED = re.compile(r"SLURM_(OVERLAP|NTASKS_PER_|TRES_PER_TASK|MEM_PER_|CPU_BIND).*")
# Under another MPI's launcher, each rank of Open MPI 4 would run as if it were the only one. It
# then looks for this file, and so it fails instead.
_NEVER_ALONE = {"OMPI_MCA_ess_singleton_server": "file:/the-launcher-does-not-suit-Open-MPI"}
_ORDINARY_STEPS = 2**31  # SLURM's own steps, such as the shell of salloc, have larger numbers.


class Ranks(ExitStack):
    """The ranks of one run. Leaving the ``with`` block frees their cores for other runs."""

    def __init__(self, launcher: Launcher, program: str, temporary: str) -> None:
        super().__init__()
        self._launcher, self._name = launcher, f"wolfepack-{secrets.token_hex(6)}"
        name = launcher.words[0] if launcher.words else usual_launcher()
        if not shutil.which(name):
            raise ValueError(f"its ranks need {name}, which is not on PATH")
        self._is_srun, self._is_signalled = Path(name).name == "srun", False
        self.environment = dict(os.environ)
        """The variables for the launcher."""
        if launcher.spans_nodes:
            self.environment.pop("TMPDIR", None)  # It may be on this node alone.
        else:
            # Two of Open MPI's mpiruns that share this folder can remove it under each other.
            self.environment["OMPI_MCA_orte_tmpdir_base"] = temporary
        if launcher.words:
            sizes = {"ranks": launcher.ranks, "threads": launcher.threads}
            sizes |= {"nodes": launcher.most_nodes, "ranks_per_node": launcher.ranks_per_node}
            self._words = [word.format_map(sizes) for word in launcher.words]
        else:
            self._words = _srun(launcher, program) if self._is_srun else _mpirun(launcher, program)
        if self._is_srun:
            self._words.insert(1, f"--job-name={self._name}")
            self.environment = _for_srun(self.environment, launcher)
        if launcher.is_oversubscribed:
            notices.announce(
                f"Some runs need {launcher.ranks * launcher.threads} cores for their ranks, and "
                f"there are {cores_for_ranks()}. Each is made alone, with ranks that share cores."
            )

    def command(
        self, arguments: list[str], folder: Path, variables: Mapping[str, str]
    ) -> list[str]:
        """Return the command that runs `arguments` in every rank, with the user's `variables`."""
        carried = {name: value for name, value in os.environ.items() if _CARRIED.fullmatch(name)}
        if self._launcher.ranks > 1:
            carried |= _NEVER_ALONE
        settings = [f"{name}={value}" for name, value in (carried | dict(variables)).items()]
        lines = [f"rank={_RANK}", f"export {_MARK}={self._name}.$rank"]
        # On a node that cannot see the folder, a launcher would go on in another.
        lines.append(f"cd {shlex.quote(str(folder))} || exit")
        for rank, cores in enumerate(self._claim_cores()):
            lines.append(f'[ "$rank" != {rank} ] || taskset -pc {cores} $$ >/dev/null')
        # The words are inside the script, since mpirun takes a ":" among them for its own. The last
        # shell is there because env takes a program with "=" in its path for a variable.
        lines.append(shlex.join(["exec", "env", *settings, *_shell('exec "$@"'), "-", *arguments]))
        return [*self._words, *_shell("; ".join(lines))]

    def _claim_cores(self) -> list[str]:
        """Return for each rank some cores that no other run has, or nothing if there are too few.

        Left to itself, every mpirun would bind its ranks to the same cores. A core is claimed by a
        lock on its byte of a file, which holds between sweeps too, and ends with the runner.
        """
        launcher, cores = self._launcher, list[str]()
        if self._is_srun or launcher.spans_nodes or not shutil.which("taskset"):
            return []
        wanted, each = launcher.ranks * launcher.threads, launcher.threads
        flags = os.O_CREAT | os.O_WRONLY | os.O_NOFOLLOW
        file = os.open(f"/tmp/wolfepack-cores-{os.getuid()}", flags, 0o600)
        self.callback(os.close, file)
        for core in sorted(os.sched_getaffinity(0)):
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, core)
                cores.append(str(core))
            if len(cores) == wanted:
                return [",".join(cores[first : first + each]) for first in range(0, wanted, each)]
        fcntl.lockf(file, fcntl.LOCK_UN)
        return []

    def step_signal(self, number: int) -> str:
        """Return a line of shell that signals the ranks' SLURM step. It fails if there is none."""
        if not self._is_srun:
            return "false"
        steps = 'squeue --noheader --steps --jobs="$SLURM_JOB_ID" --format="%i %j"'
        found = f'step=$({steps} | sed -n "s/ {self._name}$//p")'
        # scancel reports an error for any node of the job that the step does not use.
        return f'{found}; [ -n "$step" ] && (scancel --signal={number:d} "$step" || true)'

    def send(self, number: int) -> bool:
        """Send a signal to every process of every rank. Return False if none could be reached."""
        self._is_signalled = True
        if not self._launcher.spans_nodes:
            reached = False
            for process in psutil.process_iter():
                with suppress(psutil.Error):
                    if process.environ().get(_MARK, "").startswith(self._name):
                        process.send_signal(number)
                        reached = True
            return reached
        command = _shell(self.step_signal(number))
        if not self._is_srun:
            # The launcher places a second set of ranks as it did the first. Each signals its twin.
            found = f"grep -lsxzF {_MARK}={self._name}.{_RANK} /proc/[0-9]*/environ | cut -d/ -f3"
            command = [*self._words, *_shell(f"kill -{number:d} $({found}); true")]
        return _output(*command, environment=self.environment) is not None

    def code(self, code: int | None, complaints: bytes) -> int | None:
        """Turn the launcher's exit status into the program's, which is negative for a signal."""
        text = complaints.decode(errors="replace")
        if code == 0 and not self._is_signalled and re.search(r"\* STEP .* CANCELLED AT ", text):
            return -signal.SIGTERM  # SLURM told the program to stop, so its results may be partial.
        if code is None or code - 128 not in signal.valid_signals() or "mpi_abort" in text.lower():
            return code
        # When one rank fails srun kills the others, and exits with their status. It names it first.
        if first := re.search(r"(?m)^srun: error: \S+ tasks? \S+ (Exited .* (\d+)|[^(\n]*)", text):
            numbers = {signal.strsignal(number): -number for number in signal.valid_signals()}
            return int(first[2]) if first[2] else numbers.get(first[1].strip(), code)
        return 128 - code

    def note_copies(self, printed: bytes) -> None:
        """Warn if what the ranks printed suggests that each took itself for the only one."""
        lines = [line for line in printed.splitlines() if line.strip()]
        if lines and lines.count(lines[0]) == self._launcher.ranks > 1:
            notices.announce(
                "Every rank of a run printed the same first line. If only one should have, they "
                "ran as separate copies, and the results are suspect: check that the program was "
                "built with MPI, and with the launcher's."
            )


def _srun(launcher: Launcher, program: str) -> list[str]:
    words = ["srun", f"--ntasks={launcher.ranks}", f"--nodes=1-{launcher.most_nodes}"]
    if launcher.hosts:
        words[2:] = ["--distribution=arbitrary", f"--nodelist={','.join(launcher.hosts)}"]
    if "SLURM_MPI_TYPE" not in os.environ and not _has_default_mpi():
        protocols = {"Open MPI": ["--mpi=pmix"], "MPICH": ["--mpi=pmi2"], "": []}
        words += protocols[_linked_mpi(program) or _mpirun_kind()]
    return words


def _for_srun(inherited: Mapping[str, str], launcher: Launcher) -> dict[str, str]:
    """Return the variables that give a step its own cores, unless srun's options say otherwise."""
    variables = {name: value for name, value in inherited.items() if not _INHERITED.fullmatch(name)}
    variables |= {
        "SRUN_CPUS_PER_TASK": str(launcher.threads),
        "SLURM_CPUS_PER_TASK": str(launcher.threads),
        "SLURM_OVERCOMMIT" if launcher.is_oversubscribed else "SLURM_EXACT": "1",
        "SLURM_MEM_PER_NODE": "0",  # The step may use the job's memory, and reserves none of it.
        "SLURM_KILL_BAD_EXIT": "1",  # Otherwise the ranks would wait for ever for one that died.
        "SLURM_STDINMODE": "0",
        "SLURM_EXPORT_ENV": "ALL",
    }
    # A step would wait for the cores of a step that we are in, and for the GPUs of any other.
    is_in_step = int(inherited.get("SLURM_STEP_ID", _ORDINARY_STEPS)) in range(_ORDINARY_STEPS)
    # A run on several hosts has them to itself. If one of them failed, SLURM might never end the
    # step, and all later steps would wait for its cores on the others.
    if is_in_step or "SLURM_JOB_GPUS" in inherited or len(set(launcher.hosts)) > 1:
        variables["SLURM_OVERLAP"] = "1"
    return variables


def _mpirun(launcher: Launcher, program: str) -> list[str]:
    words, kind = ["mpirun", "-n", str(launcher.ranks)], _mpirun_kind()
    if kind and (linked := _linked_mpi(program)) not in ("", kind):
        raise ValueError(
            f"it was built with {linked}, and {shutil.which('mpirun')} is {kind}'s, which would "
            "start separate copies of it. Put the right mpirun first on PATH"
        )
    if hosts := ",".join(f"{host}:{ranks}" for host, ranks in Counter(launcher.hosts).items()):
        if kind != "Open MPI":
            return [*words, "-hosts", hosts]
        return [*words, "--host", hosts, "--map-by", "slot", "--oversubscribe", "--bind-to", "none"]
    if kind != "Open MPI":
        return [*words, "-ppn", str(launcher.ranks_per_node)] if launcher.spans_nodes else words
    if not launcher.spans_nodes:
        return [*words, "--oversubscribe", "--bind-to", "none"]
    if nodes := os.environ.get("PBS_NODEFILE"):
        words += ["--hostfile", nodes]  # Open MPI reads it unasked only if it was built for PBS.
    places = f"ppr:{launcher.ranks_per_node}:node:PE={launcher.threads}"
    return [*words, "--map-by", places, "--bind-to", "core:overload-allowed"]


@cache
def _linked_mpi(program: str) -> str:
    """Name the family of MPI that `program` is linked with, or return "" if that is not plain."""
    libraries = _output("ldd", program) or ""
    if "libopen-pal" in libraries:
        return "Open MPI"
    return "MPICH" if re.search(r"libmpich|libmpi\.so\.12\b", libraries) else ""


@cache
def _mpirun_kind() -> str:
    """Name the family of the mpirun on PATH. Intel's MPI and MVAPICH are of MPICH's."""
    version = _output("mpirun", "--version") or ""
    if re.search("Open MPI|OpenRTE", version):
        return "Open MPI"
    return "MPICH" if re.search("HYDRA|Intel", version) else ""


def _has_default_mpi() -> bool:
    """Whether the site has chosen how srun's ranks find each other."""
    settings = _output("scontrol", "show", "config") or ""
    return bool(re.search(r"(?m)^MpiDefault *= (?!none|\(null\))", settings))


def _shell(script: str) -> list[str]:
    return ["/bin/sh", "-c", script]


def _output(*command: str, environment: Mapping[str, str] | None = None) -> str | None:
    """Return what a brief command prints, or None if it fails."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            command, input=b"", capture_output=True, check=True, env=environment, timeout=10
        )
        return done.stdout.decode(errors="replace")
    return None
