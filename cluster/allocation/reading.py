"""Finding the nodes and the walltime of the SLURM or PBS job that this process is in."""

import math
import os
import re
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..errors import ClusterError
from ..jobs.launch import DRIVER_BYTES, hand_over_margin
from ..pools.pool import Node
from ..schedulers.commands import call
from ..schedulers.pbs_server import amount, blocks
from ..shape import WORKER_OVERHEAD
from ..units import parse_walltime

_QSTAT_SECONDS = 90  # Where qstat is a cache, it may take a minute to show that a job runs.


@dataclass(frozen=True)
class Allocation:
    scheduler: str
    id: str
    nodes: tuple[Node, ...]
    seconds: float  # The walltime, which may be infinite.
    end: float  # The time at which the walltime ends, in epoch seconds.

    def __str__(self) -> str:
        nodes = f"{len(self.nodes)} nodes" if len(self.nodes) > 1 else self.nodes[0].name
        cores = sum(node.cores for node in self.nodes)
        return f"job {self.id}, with {cores} {'cores' if cores > 1 else 'core'} on {nodes}"

    @property
    def until(self) -> float:
        """The time at which a sweep must stop, to have saved everything by the end."""
        return self.end - hand_over_margin(self.seconds)


def current_allocation() -> Allocation:
    """Ask the scheduler about the job that this process is in."""
    if job := os.environ.get("SLURM_JOB_ID"):
        return _slurm(job)
    if hosts := pbs_hosts():
        return _pbs(os.environ.get("PBS_JOBID", ""), hosts)
    raise ClusterError(
        '"here" means the nodes of the current SLURM or PBS job, and this process is in none. Run '
        "it inside sbatch, salloc or qsub, or give a cluster profile. For this machine alone, give "
        "no cluster."
    )


def idle_nodes() -> int | None:
    """Count the current job's nodes other than this machine, or give None outside a job."""
    if "SLURM_JOB_ID" in os.environ:
        # The shell of salloc may be on a login node, which has no SLURMD_NODENAME.
        return max(len(slurm_cores()) - ("SLURMD_NODENAME" in os.environ), 0)
    return len(set(hosts)) - 1 if (hosts := pbs_hosts()) else None


def slurm_cores() -> list[int]:
    """List the cores on each node of the current SLURM job."""
    # SLURM writes "8(x2),4" for two nodes with eight cores and one with four.
    nodes = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return [int(cores) for cores, count in nodes for _ in range(int(count or 1))]


def pbs_hosts() -> list[str]:
    """List the lines of the current PBS job's node file. pbsdsh knows a node by its line."""
    path = Path(os.environ.get("PBS_NODEFILE", ""))
    return path.read_text().split() if path.is_file() else []


def _node(name: str, cores: int, memory: int, drivers_node: str | None) -> Node:
    """Describe a node. A `memory` of 0 means that the job has no limit of its own there."""
    kept = WORKER_OVERHEAD + (DRIVER_BYTES if name == drivers_node else 0)
    return Node(name, cores, memory or sys.maxsize, kept)


def _seconds(clock: str) -> int:
    """Read a time as the scheduler shows it. It is 0 if it is a word, such as "UNLIMITED"."""
    return parse_walltime(clock) if re.search("[1-9]", clock) else 0


def _slurm(job: str) -> Allocation:
    # The id of an array's last job also names the whole array, so there may be several records.
    records = call(["scontrol", "--details", "show", "job", job]).split("\n\n")
    record = next((text for text in records if text.startswith(f"JobId={job} ")), "")
    times = re.search(r"(?ms)^ +JobState=RUNNING .*?^ +RunTime=(\S+) TimeLimit=(\S+)", record)
    sizes = [
        (name, int(memory) << 20)
        for names, memory in re.findall(r"(?m)^ +Nodes=(\S+) CPU_IDs=\S* Mem=(\d+)", record)
        for name in call(["scontrol", "show", "hostnames", names]).split()
    ]
    if not times or len(sizes) != len(slurm_cores()):
        raise ClusterError(
            f"Job {job} is not running on the nodes that this shell's SLURM variables describe. "
            "Start a new job, and run this from its own shell."
        )
    own, seconds = os.environ.get("SLURMD_NODENAME"), _seconds(times[2]) or math.inf
    nodes = zip(sizes, slurm_cores(), strict=True)
    found = tuple(_node(name, cores, memory, own) for (name, memory), cores in nodes)
    return Allocation("slurm", job, found, seconds, time.time() - _seconds(times[1]) + seconds)


def _pbs(job: str, hosts: list[str]) -> Allocation:
    fields, cores, memory = _running_pbs_job(job), Counter[str](), Counter[str]()
    if chunks := re.findall(r"\((.*?)\)", fields.get("exec_vnode", "")):
        # PBS Pro's node file has a line for each MPI rank, which says nothing of the cores.
        names = {name.partition(".")[0]: name for name in hosts}
        for place, chunk in zip(fields["exec_host"].split("+"), chunks, strict=True):
            name = names.get(re.split("[./:]", place)[0], "")
            cores[name] += sum(map(int, re.findall(r":ncpus=(\d+)", chunk)))
            memory[name] += sum(map(amount, re.findall(r":mem=(\w+)", chunk)))
    else:  # Torque's has a line for each core. Its mem is for all nodes, and its pmem for a core.
        cores.update(hosts)
        whole, each = (amount(fields.get(f"Resource_List.{key}", "")) for key in ("mem", "pmem"))
        memory.update({name: whole // len(cores) or each * cores[name] for name in cores})
    nodes = tuple(_node(name, cores[name], memory[name], hosts[0]) for name in dict.fromkeys(hosts))
    seconds = _seconds(fields.get("Resource_List.walltime", "")) or math.inf
    # The node file is written as the job starts. qstat's time used can be minutes old.
    began = Path(os.environ["PBS_NODEFILE"]).stat().st_mtime
    return Allocation("pbs", job, tuple(n for n in nodes if n.cores), seconds, began + seconds)


def _running_pbs_job(job: str) -> dict[str, str]:
    deadline = time.monotonic() + _QSTAT_SECONDS
    while time.monotonic() < deadline:
        # The status 153 means "Unknown Job Id".
        for fields in blocks(call(["qstat", "-f", job], accept=(0, 153)), "Job Id:").values():
            if "exec_host" in fields:
                return fields
        time.sleep(2)
    raise ClusterError(f"`qstat -f {job}` does not show this job as running. Try again later.")
