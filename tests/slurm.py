"""A pytest plugin: real SLURMs, private to the tests. One has a node on loopback, one has hosts.

It needs Debian's slurmctld, slurmd, slurm-client, munge and slurm-wlm-torque (for qsub).
"""

import os
import pwd
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from . import hosts
from .hosts import ADMIN

# Without a configuration SLURM's commands would ask the DNS for one.
os.environ["SLURM_CONF"] = os.devnull

COMMON = """\
ClusterName=wolfepack
SlurmUser={admin}
SlurmdUser={admin}
StateSaveLocation={folder}/state
MailProg={folder}/mail
# Containers seldom offer cgroups.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/{binding}
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=10
ReturnToService=2
# Believe the node's description, whatever this machine has.
SlurmdParameters=config_overrides
EnforcePartLimits=ALL
"""
ONE_NODE = """\
SlurmctldHost={node}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
# Bind to the host name's address rather than to every interface.
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={node} NodeAddr=127.0.0.1 CPUs={cores} RealMemory=16000
PartitionName=main Nodes={node} MaxTime=48:00:00 Default=YES
PartitionName=closed Nodes={node} MaxTime=48:00:00 State=DOWN
"""
SEVERAL_HOSTS = """\
SlurmctldHost=login({addresses[login]})
AuthInfo=socket=/run/munge.socket
SlurmdSpoolDir=/run/spool
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
SlurmdTimeout=30
MessageTimeout=5
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
Licenses=only:1
GresTypes=gpu
NodeName=DEFAULT CPUs=2 RealMemory=4000
NodeName=n1 NodeAddr={addresses[n1]}
NodeName=n2 NodeAddr={addresses[n2]}
NodeName=n3 NodeAddr={addresses[n3]} Gres=gpu:1
PartitionName=main Nodes=ALL MaxTime=02:00:00 Default=YES PriorityTier=1
PartitionName=long Nodes=n2,n3 PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
"""
NODES = ("n1", "n2", "n3")


class Slurm:
    """The running cluster: 8 cores and 16000 MiB. Jobs in partition "closed" wait for ever."""

    def __init__(self, folder):
        self.folder = folder

    def run(self, *command):
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    def queue(self):
        """The ids of all jobs that have not ended."""
        return self.run("squeue", "--noheader", "--format=%i").split()

    def mails(self):
        """The subject and address of each mail that SLURM has sent."""
        path = self.folder / "mails"
        return path.read_text().splitlines() if path.exists() else []

    def clear(self):
        if jobs := self.queue():
            self.run("scancel", *jobs)
        self.wait_until(lambda: not self.queue())

    @staticmethod
    def wait_until(condition, seconds=90):
        """Give the first true value of `condition()`, or fail."""
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, f"still waiting after {seconds} s"
            time.sleep(0.1)
        return value


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def _path():
    return os.pathsep.join([os.environ["PATH"], "/usr/sbin"])


def obstacle():
    """Why no private SLURM can be started here, if none can."""
    for program in ("munged", "slurmctld", "slurmd", "sbatch", "qsub"):
        if not shutil.which(program, path=_path()):
            return f"{program} is not installed"
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        return "the host name must resolve to 127.0.0.1, or SLURM would listen elsewhere"
    return None


def _give_up(reason):
    if reason:
        # In CI a skip would pass for a success.
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no private SLURM: {reason}")


def _prepare(stack):
    """Make the folder of a SLURM."""
    # Not under pytest's folder: munged wants its socket's path short and open to all.
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
    folder.chmod(0o755)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    (folder / "mail").write_text(f'#!/bin/sh\necho "$@" >> {folder}/mails\n')
    (folder / "mail").chmod(0o755)
    return folder


@pytest.fixture(scope="session")
def slurm():
    """Start SLURM and point SLURM_CONF at it. Mark a test that uses this with `cluster`."""
    _give_up(obstacle())
    with private_slurm() as cluster:
        yield cluster


@contextmanager
def private_slurm(cores=8):
    with ExitStack() as stack:
        folder = _prepare(stack)
        node = socket.gethostname().partition(".")[0]
        facts = {"node": node, "ports": _free_ports(), "admin": pwd.getpwuid(os.geteuid()).pw_name}
        configuration = (COMMON + ONE_NODE).format(
            folder=folder, cores=cores, binding="none", **facts
        )
        (folder / "slurm.conf").write_text(configuration)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def start(program, *options):
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            command = [shutil.which(program, path=_path()), *options]
            daemon = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        cluster = Slurm(folder)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        cluster.wait_until((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D", "-c")
        cluster.wait_until(lambda: cluster.run("sinfo", "-h", "-p", "main", "-o", "%T") == "idle")
        stack.callback(cluster.clear)
        yield cluster


class SeveralHosts(Slurm):
    """A login node, which runs the controller, and three nodes of two cores and 4000 MiB.

    Commands run on the login node as an ordinary user. Partition "urgent" preempts the others.
    Node n3 passes for having a GPU. Jobs that ask for the licence "only" run one at a time.
    With `binding` "affinity", a job step is held to its cores.
    """

    def __init__(self, folder, hosts, binding, settings=""):
        super().__init__(folder)
        self.hosts = hosts
        facts = {"folder": folder, "addresses": hosts.addresses, "admin": ADMIN, "binding": binding}
        configuration = (COMMON + SEVERAL_HOSTS).format_map(facts) + settings
        (folder / "slurm.conf").write_text(configuration)
        (folder / "gres.conf").write_text("NodeName=n3 Name=gpu File=/dev/zero\n")
        (folder / "bin").mkdir()  # for commands that are to stand in front of SLURM's
        hosts.environment["PATH"] = f"{folder}/bin:{hosts.environment['PATH']}"
        hosts.environment["SLURM_CONF"] = str(folder / "slurm.conf")
        for name in ("login", *NODES):
            self.boot(name)
        self.wait_until(lambda: self.run("sinfo", "-h", "-p", "main", "-o", "%T %D") == "idle 3")

    def run(self, *command):
        return self.hosts.user("login", *command)

    def boot(self, name):
        self.hosts.boot(name)
        files = " ".join(f"--{kind}-file=/run/munge.{kind}" for kind in ("pid", "seed", "log"))
        key = f"--key-file={self.folder}/munge.key"
        self.hosts.admin(name, f"munged --force --socket=/run/munge.socket {key} {files}")
        self.hosts.admin(name, "slurmctld" if name == "login" else "mkdir /run/spool; slurmd -b")

    @contextmanager
    def outage(self):
        """The controller is down, while jobs run on."""
        self.hosts.admin("login", "scontrol shutdown slurmctld")
        self.wait_until(lambda: not self.hosts.processes("login", "slurmctld"))
        yield
        self.hosts.admin("login", "slurmctld")
        self.wait_until(lambda: "is UP" in self.hosts.admin("login", "scontrol ping", expect=None))

    @contextmanager
    def refusing(self, words, where="*"):
        """sbatch fails with `words` on those hosts. Real limits would need a database."""
        script = f'case $(hostname) in {where}) echo "sbatch: error: {words}" >&2; exit 1; esac'
        draft = self.folder / "draft"
        draft.write_text(f'#!/bin/sh\n{script}\nexec /usr/bin/sbatch "$@"\n')
        draft.chmod(0o755)
        draft.replace(self.folder / "bin/sbatch")
        yield
        draft.write_text('#!/bin/sh\nexec /usr/bin/sbatch "$@"\n')  # shells remember its place
        draft.chmod(0o755)
        draft.replace(self.folder / "bin/sbatch")


@pytest.fixture
def binding():
    return "none"


@pytest.fixture
def settings():
    """Further lines for slurm.conf."""
    return ""


@pytest.fixture
def file_server():
    """By default, the hosts share a local disk."""


@pytest.fixture
def several_hosts(binding, settings, file_server):
    """A SLURM for one test to mistreat. Mark the test with `cluster`."""
    _give_up(hosts.obstacle() or (not shutil.which("sbatch") and "sbatch is not installed"))
    if file_server:
        file_server.require()
    with ExitStack() as stack:
        folder = _prepare(stack)
        machines = stack.enter_context(
            hosts.Hosts(folder, ["login", *NODES], file_server=file_server)
        )
        yield SeveralHosts(folder, machines, binding, settings)
