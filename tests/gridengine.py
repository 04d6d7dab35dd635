"""A real Grid Engine on two hosts, from Debian's packages.

Installing them would remove SLURM's qsub, so `make test-cluster-slow` unpacks them instead, and
only these hosts see them in /usr.
"""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .hosts import Hosts

_SETUP = """
mkdir -p $SGE_ROOT/default/common {folder}/spool/{{spooldb,qmaster/job_scripts,execd}}
cp -a {packages}/var/lib/gridengine/. $SGE_ROOT
cd /usr/share/gridengine
places='s|/var/spool/gridengine|{folder}/spool|'
sed "$places; s/sgeadmin/none/" default-bootstrap > $SGE_ROOT/default/common/bootstrap
sed -i "$places; s|/usr/bin/mail|/bin/true|; s/00:00:40/00:00:02/" default-configuration
echo login > $SGE_ROOT/default/common/act_qmaster
scripts/init_cluster $SGE_ROOT default {folder}/spool/spooldb root
sge_qmaster >/dev/null 2>&1
for _ in $(seq 300); do qconf -sh && break; sleep 0.2; done
qconf -ah n1; qconf -as login,n1
cd /tmp
qconf -ssconf | sed -E 's/^(schedule_interval) .*/\\1 0:0:1/' > scheduler; qconf -Msconf scheduler
qconf -sq | sed -E 's/^(qname) .*/\\1 main/; s/^(hostlist) .*/\\1 n1/; s/^(slots) .*/\\1 4/
    s/^(load_thresholds|pe_list) .*/\\1 NONE/' > queue; qconf -Aq queue
"""


@contextmanager
def private_gridengine(packages):
    """Hosts "login" and "n1", whose queue runs four jobs at a time."""
    with (
        tempfile.TemporaryDirectory(prefix="sge-", dir="/tmp") as name,
        Hosts(folder := Path(name), ["login", "n1"], debian_names=False) as hosts,
    ):
        hosts.environment |= {"SGE_ROOT": f"{folder}/root", "SGE_CELL": "default"}
        hosts.environment |= {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}
        packages = shutil.copytree(packages, folder / "packages", symlinks=True)
        for host in hosts.addresses:
            hosts.boot(host)
            layers = f"lowerdir={packages}/usr:/usr,upperdir=/run/upper,workdir=/run/work"
            hosts.root(host, f"mkdir /run/upper /run/work; mount -t overlay usr -o {layers} /usr")
        hosts.root("login", _SETUP.format(folder=folder, packages=packages))
        hosts.root("n1", "sge_execd >/dev/null 2>&1")
        yield hosts
