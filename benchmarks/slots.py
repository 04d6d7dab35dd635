"""What slots cost: the start of a sweep, their memory, their idling, and their gaps between runs.

Each race runs wolfepack's whole command beside its peers, which take turns. Name some of `start`,
`memory`, `idle`, `tails` and `crowded` to run only those. HyperQueue takes part if it is installed.
Its server cannot be told to listen on loopback only, so it gets a network that has nothing else.
"""

import heapq
import importlib.util
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from .measure import print_table

Command = list[str]

FUNCTIONS = """
import os, time

def half(a):
    return a / 2

def nap(a):
    open(f"began/{a}", "w").close()
    time.sleep(600)

def timed(a):
    began = time.time()
    time.sleep(a)
    with open("times.log", "a") as log:
        print(began, time.time(), file=log)
    return a
"""
# A program's run has a folder of its own, so these are given the race's folder.
NAP = 'touch "$0/began/$1"; exec sleep 600'
TIMED = 'a=$EPOCHREALTIME; sleep "$1"; echo "$a" "$EPOCHREALTIME" >> "$0/times.log"; echo f=1'
JOBLIB = """
import joblib, numpy, functions
calls = map(joblib.delayed(functions.{function}), {values})
numpy.save("results.npy", joblib.Parallel({slots})(calls))
"""
HYPERQUEUE = """
from hyperqueue import Job, LocalCluster
from hyperqueue.cluster import WorkerConfig
with LocalCluster(worker_config=WorkerConfig(cores={slots})) as cluster:
    job, client = Job(), cluster.client()
    for value in {values}:
        job.program([*{words}, str(value)], stdout=None, stderr=None)
    client.wait_for_jobs([client.submit(job)])
"""
ALONE = ["unshare", "--map-root-user", "--net", "--uts", "sh", "-c"]
ALONE += ['ip link set lo up && hostname localhost && exec "$@"', "sh"]
IMPORTS = """
import gc, os
gc.disable()
import cryptography.x509, distributed, numpy, pydantic.fields, rich.console, typer, zarr
os._exit(0)
"""


def python(program: str) -> Command:
    return [sys.executable, "-c", program]


def entrants(function: str, script: str, values: list[float], slots: int) -> dict[str, Command]:
    """Return each tool's command to call `function`, or run any shell `script`, on `values`."""
    words, found = ["bash", "-c", script, str(Path.cwd())], {}
    tasks = {"function": f'name = "functions.py:{function}"'}
    if script:
        braced = [word.replace("{", "{{").replace("}", "}}") for word in words]
        tasks["program"] = f"command = {[*braced, '{a}']}"
    for kind, task in tasks.items():
        Path(sweep := f"{kind}-{slots}.toml").write_text(f"[[task]]\n{task}\na = {values}\n")
        ours = ["wolfepack", "run", sweep, "--store", "race.zarr", "--workers", str(slots)]
        found[f"wolfepack, a {kind}"] = [sys.executable, "-m", *ours]
    found["joblib"] = python(JOBLIB.format(function=function, values=values, slots=slots))
    if script:
        Path(listing := f"values-{slots}").write_text("\n".join(map(str, values)))
        found["xargs"] = ["xargs", "-a", listing, "-n1", f"-P{slots}", *words]
        if importlib.util.find_spec("hyperqueue") and can_isolate():
            program = HYPERQUEUE.format(words=words, values=values, slots=slots)
            found["HyperQueue"] = [*ALONE, *python(program)]
    return found


def can_isolate() -> bool:
    with suppress(OSError):
        return not subprocess.run([*ALONE, "true"], capture_output=True).returncode
    return False


def clear() -> None:
    for folder in ("race.zarr", "began"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("began").mkdir()
    Path("times.log").write_text("")


def timed(command: Command) -> tuple[float, float]:
    """Return the seconds that a command takes, and its CPU time with that of its children."""
    clear()
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    seconds, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@contextmanager
def asleep(command: Command, slots: int) -> Iterator[list[psutil.Process]]:
    """Yield a command's process and all its descendants, once every slot is in a run."""
    clear()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while len(os.listdir("began")) < slots:  # noqa: PTH208
                if process.poll() is not None:
                    raise RuntimeError(f"{command} failed")
                time.sleep(0.1)
            time.sleep(2)
            yield [process, *process.children(recursive=True)]
        finally:
            family = [process, *process.children(recursive=True)]
            for end in (psutil.Process.terminate, psutil.Process.kill):
                for member in family:
                    with suppress(psutil.Error):
                        end(member)
                family = psutil.wait_procs(family, timeout=5)[1]


def start() -> None:
    commands = entrants("half", "", list(range(8)), 2)
    commands["Only importing wolfepack's libraries"] = python(IMPORTS)
    rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(11)]
    print_table(
        ["8 trivial calls on 2 slots", "Time", "Of joblib's", "CPU time"],
        (
            [
                name,
                f"{median(each[name][0] for each in rounds):.2f} s",
                f"{median(each[name][0] / each['joblib'][0] for each in rounds):.2f}",
                f"{median(each[name][1] for each in rounds):.2f} s",
            ]
            for name in commands
        ),
    )


def memory() -> None:
    totals: dict[str, list[np.ndarray]] = {}
    for slots in (few := 8, many := 40):
        for name, command in entrants("nap", NAP, list(range(slots)), slots).items():
            with asleep(command, slots) as family:
                sizes = [member.memory_full_info() for member in family]
            totals.setdefault(name, []).append(np.sum([(s.pss, s.uss) for s in sizes], 0) / 2**20)
    print_table(
        ["Memory", "For each further slot, PSS", "USS", f"In all with {few} slots, PSS"],
        (
            [
                name,
                *(f"{each:.1f} MiB" for each in (more - less) / (many - few)),
                f"{less[0]:.0f} MiB",
            ]
            for name, (less, more) in totals.items()
        ),
    )


def idle(slots: int = 128, seconds: float = 15) -> None:
    def row(name: str, command: Command) -> list[str]:
        with asleep(command, slots) as family:
            before = [sum(member.cpu_times()[:2]) for member in family]
            time.sleep(seconds)
            used = np.array([sum(member.cpu_times()[:2]) for member in family]) - before
        return [name, f"{used[0] / seconds:.1%}", f"{used.sum() / seconds:.1%}"]

    commands = entrants("nap", NAP, list(range(slots)), slots)
    header = [f"{slots} sleeping runs", "Share of a core, the command's process", "All processes"]
    print_table(header, (row(*entrant) for entrant in commands.items()))


def ideal(times: list[float], slots: int) -> float:
    """Return how long runs take in their given order, if each begins as soon as a slot is free."""
    ends = [0.0] * slots
    for seconds in times:
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)


def tails(spinners: int = 0, slots: int = 8, rounds: int = 3) -> None:
    """Race on runs that sleep for log-normal times, beside `spinners` processes that only spin.

    The slots are judged from the start of the first run to that of the last, while work is waiting.
    """
    figures: dict[str, list[tuple[float, float]]] = {}
    with ExitStack() as stack:
        for _ in range(spinners):
            stack.callback(stack.enter_context(subprocess.Popen(python("while True: 0"))).kill)
        for seed in range(rounds):
            times = np.random.default_rng(seed).lognormal(np.log(0.1), 1.3, 400).round(7).tolist()
            for name, command in entrants("timed", TIMED, times, slots).items():
                seconds = timed(command)[0]
                began, ended = np.loadtxt("times.log").T
                assert len(began) == len(times), f"{name} made {len(began)} runs"
                in_runs = (np.minimum(ended, began.max()) - began).sum()
                busy = in_runs / (slots * np.ptp(began))
                figures.setdefault(name, []).append((busy, seconds / ideal(times, slots)))
    print_table(
        [f"400 runs on {slots} slots, {spinners} spinners", "Slots busy", "Time, of the ideal"],
        (
            [name, ", ".join(f"{b:.1%}" for b, _ in each), ", ".join(f"{r:.2f}" for _, r in each)]
            for name, each in figures.items()
        ),
    )


def main() -> None:
    races: dict[str, Callable[[], None]] = {"start": start, "memory": memory, "idle": idle}
    races |= {"tails": tails, "crowded": partial(tails, 4 * len(os.sched_getaffinity(0)))}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("functions.py").write_text(FUNCTIONS)
        for name in sys.argv[1:] or races:
            races[name]()
            print()


if __name__ == "__main__":
    main()
