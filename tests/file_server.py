"""A network file system for the home of the tests' hosts. It is MooseFS, which needs only FUSE.

Each host has a client of its own. That caches attributes, the way to a folder, and the absence of a
name. Opening a file or listing a folder always asks the server, as on NFS. But NFS forgets an
absence once it sees the folder change, and MooseFS does not.

It needs root, and Debian's moosefs-master, moosefs-chunkserver, moosefs-client and fuse3.
"""

import os
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

from .hosts import IS_ROOT, SYSTEM_PATH, give_to_user

SERVER = "files"
_DAEMONS = ("mfsmaster", "mfschunkserver")
_SETTINGS = """\
WORKING_USER = root
WORKING_GROUP = root
NICE_LEVEL = 0
DISABLE_OOM_KILLER = 0
DATA_PATH = {folder}/{daemon}
EXPORTS_FILENAME = {folder}/exports
HDD_CONF_FILENAME = {folder}/disks
HDD_FSYNC_BEFORE_CLOSE = 0
MASTER_HOST = {address}
"""


@dataclass
class FileServer:
    """Clients cache for `seconds`. Without `shares_locks`, a file lock holds on one host only."""

    name = SERVER
    seconds: int = 30
    shares_locks: bool = True

    @staticmethod
    def require():
        """Skip the test if there can be no such file system here. CI must have its programs."""
        if not (IS_ROOT and os.access("/dev/fuse", os.W_OK)):
            pytest.skip("no network file system: mounting one needs root and /dev/fuse")
        for program in (*_DAEMONS, "mfsmount"):
            if not shutil.which(program, path=SYSTEM_PATH):
                (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is missing")

    def start(self, hosts):
        """Serve the home of `hosts` from the host SERVER. This process sees it with no cache."""
        self._hosts, folder, address = hosts, hosts.folder / SERVER, hosts.addresses[SERVER]
        for name in (*_DAEMONS, "disk"):
            (folder / name).mkdir(parents=True)
        (folder / "mfsmaster/metadata.mfs").write_text("MFSM NEW")
        (folder / "exports").write_text(f"{address}/24 / rw,alldirs,admin,maproot=0:0\n")
        (folder / "disks").write_text(f"{folder}/disk\n")
        hosts.boot(SERVER)
        for daemon in _DAEMONS:
            settings = _SETTINGS.format(folder=folder, daemon=daemon, address=address)
            (folder / f"{daemon}.cfg").write_text(settings)
            hosts.root(SERVER, f"{daemon} -c {folder}/{daemon}.cfg start >>{folder}/log 2>&1")
        self._run(self._mount(0))
        hosts.callback(subprocess.run, ["umount", "--lazy", hosts.home], check=True)
        self._run(f"mfssettrashtime 0 {hosts.home}")
        give_to_user(hosts.home)

    def _run(self, command):
        """Run a command among our own files, but on the server's network. It ends with that."""
        words = [*self._hosts.enter(SERVER, "--net", "--pid"), *command.split()]
        with (self._hosts.folder / SERVER / "log").open("a") as log:
            subprocess.run(words, env=self._hosts.environment, stdout=log, stderr=log, check=True)

    def _mount(self, seconds):
        options = [f"mfs{kind}cacheto={seconds}" for kind in ("attr", "direntry", "negentry")]
        options += ["mfsnice=0", "mfsallowoomkiller", "mfswritecachesize=32", "mfsreadaheadsize=32"]
        if not self.shares_locks:
            options += ["mfsnobsdlocks", "mfsnoposixlocks"]
        address = self._hosts.addresses[SERVER]
        return f"mfsmount {self._hosts.home} -H {address} -o {','.join(options)}"

    def mount(self, name):
        """Give a host its own client, in place of this process's, which it has inherited."""
        log, home = "/run/mfsmount.log", self._hosts.home
        mount = f"{self._mount(self.seconds)} >{log} 2>&1 || ! cat {log}"
        self._hosts.root(name, f"umount --lazy {home}; {mount}")

    @contextmanager
    def stalled(self):
        """The server answers nobody, so whoever touches the home waits. This process would too."""
        daemons = [found for name in _DAEMONS for found in self._hosts.processes(SERVER, name)]
        assert len(daemons) == len(_DAEMONS)
        for daemon in daemons:
            daemon.suspend()
        try:
            yield
        finally:
            for daemon in daemons:
                daemon.resume()

    @contextmanager
    def over_quota(self):
        """The user may make no more files, and lengthen none."""
        self._run(f"mfssetquota -I 1 -L 1 {self._hosts.home}")
        yield
        self._run(f"mfsdelquota -a {self._hosts.home}")
