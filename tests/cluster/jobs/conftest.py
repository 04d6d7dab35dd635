"""Stand-ins that answer as PBS does, for what SLURM's imitation of it cannot show."""

import pytest

QSUB = """
echo qsub >> calls
if [ "$(ls jobs | wc -l)" -ge "$(cat limit)" ]; then
    echo "qsub: would exceed queue generic's per-user limit" >&2; exit 38
fi
id=$(wc -l < calls | tr -d ' ')
printf 'Job Id: %s.head.example.org\\n    Job_Name = %s\\n    Job_Owner = %s@login\\n' \\
    "$id" "$2" "$(id -un)" > "jobs/$id"
cp "${@: -1}" "script$id"
if [ -e lost ]; then cat lost >&2; rm lost; exit 1; fi
printf 'Project 2024 has 10 hours left\\n%s.head\\n' "$id"
"""
QSTAT = """
if [ "$1" = -x ]; then echo "qstat: PBS is not configured to maintain job history" >&2; exit; fi
if [ "$1" = -Q ] || [ "$1" = -B ]; then cat "settings$1"; exit; fi
echo qstat >> calls
if [ -e down ]; then echo "qstat: cannot connect to server head (errno=15010)" >&2; exit 255; fi
shift; status=0
for id in ${@:-$(ls jobs)}; do
    if [ -e "cache/${id%%.*}" ]; then cat "cache/${id%%.*}" state
    elif [ -e cache ]; then echo "qstat: Unknown Job Id $id"; status=153
    elif [ -e "jobs/${id%%.*}" ]; then
        cat "jobs/${id%%.*}"; cat "state${id%%.*}" 2>/dev/null || cat state
    else echo "qstat: $id Job has finished, use -x or -H" >&2; status=35; fi
done
exit $status
"""
QDEL = 'for id; do rm "jobs/${id%%.*}"; done'


class Pbs:
    def __init__(self, folder):
        self.folder = folder
        (folder / "jobs").mkdir(parents=True)
        self.set("limit", "100")
        self.show("Q", "Not Running: Insufficient amount of resource: nc\n\tpus")

    def set(self, name, text=""):
        (self.folder / "draft").write_text(text)
        (self.folder / "draft").replace(self.folder / name)

    def show(self, state, comment):
        self.set("state", f"    job_state = {state}\n    comment = {comment}\n\n")

    def script(self, number):
        return (self.folder / f"script{number}").read_text()

    def jobs(self):
        return {path.name for path in (self.folder / "jobs").iterdir()}

    def calls(self, command):
        return (self.folder / "calls").read_text().split().count(command)


@pytest.fixture
def pbs(program, tmp_path):
    for name, script in {
        "qsub": QSUB,
        "qstat": QSTAT,
        "qdel": QDEL,
        "pbsnodes": "cat nodes",
    }.items():
        program(name, f"cd {tmp_path}/pbs\n{script}")
    return Pbs(tmp_path / "pbs")
