"""Hosts in namespaces of their own, on a private network, with an ordinary user.

Each has its own name, processes, /tmp and /run, and two interfaces: ib0 joins the hosts, and eth0
leads nowhere. Nothing leads to this machine's own network. Making them needs iproute2 and nftables,
and either root or user namespaces. They end with the process that made them.
"""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil

import wolfepack

USER, UID = "guest", 4242
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
SOURCE = Path(wolfepack.__file__).parents[1]
_SPACES = ["--net", "--uts", "--mount", "--ipc", "--pid"]
_UNSHARE = ["unshare", *_SPACES, "--fork", "--kill-child", "--mount-proc"]

# Without root there is only one real user, who passes for root or for USER in a user namespace.
IS_ROOT = os.geteuid() == 0
_NEW_ROOT = [] if IS_ROOT else ["unshare", "--map-root-user"]
_AS_ROOT = [] if IS_ROOT else ["--user", "--preserve-credentials"]
_AS_USER = (
    ["setpriv", f"--reuid={UID}", f"--regid={UID}", "--clear-groups"]
    if IS_ROOT
    else ["unshare", f"--map-user={UID}", f"--map-group={UID}"]
)
ADMIN = "root" if IS_ROOT else USER
"""Who runs a scheduler's daemons. Only a real root could start jobs for another user."""


def obstacle():
    """Why no hosts can be made here, if none can."""
    for program in ("unshare", "nsenter", "setpriv", "ip", "nft"):
        if not shutil.which(program, path=SYSTEM_PATH):
            return f"{program} is not installed"
    trial = subprocess.run([*_NEW_ROOT, *_UNSHARE, "true"], capture_output=True, text=True)
    if trial.returncode:
        return f"namespaces are not allowed here ({trial.stderr.strip()})"
    return None


def give_to_user(path):
    if IS_ROOT:
        os.chown(path, UID, UID)


def _mounts(shared):
    """Shell lines that give a host an empty /tmp and /run, and show `shared` to every user."""
    hidden = {Path("/tmp")}
    for path in shared:
        closed = [parent for parent in path.parents if not parent.stat().st_mode & 0o001]
        hidden.update(closed[-1:] if not path.is_relative_to("/tmp") else [])
    lines = ["mount -t tmpfs tmpfs /run"]
    for number, folder in enumerate(hidden):
        stand_in = Path(f"/run/{number}")
        lines += [f"mkdir {stand_in}", f"mount -t tmpfs tmpfs {stand_in}"]
        for path in sorted(path for path in shared if path.is_relative_to(folder)):
            place = shlex.quote(str(stand_in / path.relative_to(folder)))
            lines += [f"mkdir -p {place}", f"mount --rbind {shlex.quote(str(path))} {place}"]
        lines.append(f"mount --rbind {stand_in} {shlex.quote(str(folder))}")
    return lines


class Hosts(ExitStack):
    """`names`, which all see `folder`, the Python environment and wolfepack's source.

    With `debian_names`, each host takes its own name to mean 127.0.1.1, as Debian does.
    With a `file_server`, the user's home is on that, and a further host serves it.
    """

    def __init__(self, folder, names, debian_names=True, file_server=None):
        super().__init__()
        self.file_server = file_server
        names = [*names, file_server.name] if file_server else names
        self.folder, self.home, self._debian_names = folder, folder / "home", debian_names
        self.addresses = {name: f"192.0.2.{10 + k}" for k, name in enumerate(names)}
        self.environment = {"PATH": SYSTEM_PATH, "LANG": "C.UTF-8"}
        self._first_processes = {}
        folder.chmod(0o755)
        self.home.mkdir()
        give_to_user(self.home)
        for file, line in [("passwd", f"{UID}::{self.home}:/bin/bash"), ("group", "")]:
            (folder / file).write_text(f"{Path('/etc', file).read_text()}{USER}:*:{UID}:{line}\n")
        self.callback(lambda: [self._end(name) for name in list(self._first_processes)])
        self._make("switch", [], _NEW_ROOT)
        self.root("switch", "ip link add bridge0 type bridge; ip link set bridge0 up")
        if file_server:
            try:
                file_server.start(self)
            except BaseException:
                self.close()
                raise

    def enter(self, name, *spaces):
        """The words that run a command in some of a host's namespaces."""
        return ["nsenter", f"--target={self._first_processes[name][1].pid}", *_AS_ROOT, *spaces]

    def _make(self, name, lines, as_root):
        script = "\n".join(["set -e", *lines, "echo ready", "read -r"])
        command = [*as_root, *_UNSHARE, "bash", "-c"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        parent = subprocess.Popen([*command, script], env=self.environment, cwd="/", **pipes)
        assert parent.stdout.readline() == b"ready\n"
        self._first_processes[name] = parent, psutil.Process(parent.pid).children()[0]

    def _end(self, name):
        # The first process reads to the end of its input, and takes all others with it.
        self._first_processes.pop(name)[0].communicate()

    def boot(self, name):
        known = self.addresses | ({name: "127.0.1.1"} if self._debian_names else {})
        names = self.folder / f"hosts-{name}"
        names.write_text("127.0.0.1 localhost\n" + "".join(f"{known[n]} {n}\n" for n in known))
        files = {"hosts": names, "resolv.conf": os.devnull}
        files |= {file: self.folder / file for file in ("passwd", "group")}
        shared = {self.folder, SOURCE.parent, *map(Path, (sys.prefix, sys.base_prefix))}
        binds = [f"mount --bind {source} /etc/{file}" for file, source in files.items()]
        as_root = [] if IS_ROOT else self.enter("switch")
        self._make(name, [f"hostname {name}", *binds, *_mounts(shared)], as_root)
        host = self._first_processes[name][1].pid
        for interface, network in [("eth0", "198.51.100"), ("ib0", "192.0.2")]:
            link = f"ip link add {name}-{interface} type veth peer name {interface} netns {host}"
            command = [*self.enter("switch", "--net"), *link.split()]
            subprocess.run(command, env=self.environment, check=True)
            self.root("switch", f"ip link set {name}-{interface} up")
            address = f"{network}.{self.addresses[name].rpartition('.')[2]}/24"
            self.root(name, f"ip addr add {address} dev {interface}; ip link set {interface} up")
        self.root("switch", f"ip link set {name}-ib0 master bridge0")
        self.root(name, "ip link set lo up")
        if self.file_server and name != self.file_server.name:
            self.file_server.mount(name)

    def cut_power(self, name):
        """End a host, from which no last packet gets out."""
        self.root("switch", f"ip link del {name}-ib0; ip link del {name}-eth0")
        self._end(name)

    def drop(self, name, packets):
        """Have a host drop incoming `packets`, in nftables' words, until `heal`."""
        chain = "add chain ip cut in { type filter hook input priority 0; }"
        self.root(name, f"nft 'add table ip cut; {chain}; add rule ip cut in {packets} drop'")

    def part(self, one, other):
        self.drop(one, f"ip saddr {self.addresses[other]}")
        self.drop(other, f"ip saddr {self.addresses[one]}")

    def heal(self, name):
        self.root(name, "nft flush ruleset")

    def processes(self, name, word):
        """Those on a host that have `word` among their arguments."""
        space = os.readlink(f"/proc/{self._first_processes[name][1].pid}/ns/pid")  # noqa: PTH115
        return [
            process
            for process in psutil.process_iter(["cmdline"])
            if word in (process.info["cmdline"] or ())
            and os.path.realpath(f"/proc/{process.pid}/ns/pid").endswith(space)
        ]

    def root(self, name, script, *, expect=0):
        """Run shell commands on a host, and give their output. `expect` may be None."""
        done = subprocess.run(
            [*self.enter(name, *_SPACES), "bash", "-ec", script],
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert expect in (None, done.returncode), done
        return done.stdout.strip()

    def admin(self, name, script, *, expect=0):
        """The same, as ADMIN."""
        line = script if IS_ROOT else shlex.join([*_AS_USER, "bash", "-ec", script])
        return self.root(name, line, expect=expect)

    def user(self, name, *command, folder=None, expect=0):
        """Run a command on a host as the ordinary user, by default in their home."""
        env = ["env", f"--chdir={folder or self.home}", f"HOME={self.home}", f"USER={USER}"]
        env += [f"PYTHONPATH={SOURCE}", "OPENBLAS_NUM_THREADS=1"]
        line = shlex.join([*_AS_USER, *env, *map(str, command)])
        return self.root(name, f"{line} 2>&1", expect=expect)
