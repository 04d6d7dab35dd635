"""Follow docs/tutorial.md as a reader would, taking every file and command from the page."""

import json
import re
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
STEPS = re.split(r"^## \d\. ", PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
# A block is about a file if the sentence before it ends with the file's name and a colon.
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


class Reader:
    """Does what each block says, and holds each `text` block against the latest output."""

    def __init__(self, project, capfd):
        self.project, self.capfd = project, capfd
        self.session, self.output = {}, ""

    def follow(self, step):
        blocks = BLOCK.findall(step)
        assert 2 * len(blocks) == step.count("```") > 0
        for file, language, text in blocks:
            if language == "diff":
                self.edit(file, text)
            elif file:
                self.save(file, text)
            else:
                {"python": self.python, "sh": self.shell, "text": self.expect}[language](text)

    def save(self, file, text):
        if file == "site.toml":
            text += 'host = "127.0.0.1"\n'  # keeps every socket on loopback
        self.project.write(file, text)

    def edit(self, file, diff):
        lines = diff.splitlines()
        for old, new in zip(lines[::2], lines[1::2], strict=True):
            assert (old[0], new[0]) == ("-", "+")
            self.project.edit(file, old[1:], new[1:])

    def python(self, code):
        self.capfd.readouterr()
        exec(code, self.session)
        self.output = self.capfd.readouterr().out

    def shell(self, commands):
        self.output = ""
        for program, *arguments in map(shlex.split, commands.splitlines()):
            assert program == "wolfepack"
            if arguments[0] == "status":
                self.wait_until_the_sweep_ends(arguments[1])
            self.output += self.project(*arguments).out

    def wait_until_the_sweep_ends(self, store):
        def ended():
            status = json.loads(self.project("status", store, "--json").out)
            assert status["state"] != "stopped", status
            return status["state"] == "finished" and not status["jobs"]

        self.project.wait_for(ended, 600, pause=0.4)

    def expect(self, text):
        printed = [line.strip() for line in self.output.splitlines()]
        for line in text.splitlines():
            pattern = ".*".join(map(re.escape, line.split("…")))
            assert any(re.fullmatch(pattern, found) for found in printed), (line, self.output)


@pytest.fixture
def reader(project, capfd, monkeypatch):
    monkeypatch.syspath_prepend(project.folder)
    yield Reader(project, capfd)
    sys.modules.pop("fit", None)
    plt.close("all")


@pytest.mark.lengthy
def test_the_steps_on_a_laptop_do_what_the_page_says(reader, project):
    own_function, sweep, figure, more_values, _ = STEPS

    reader.follow(own_function)
    problem, result = reader.session["problem"], reader.session["result"]
    assert problem.fun(np.ones(10))[0] == pytest.approx(problem.f_min)
    assert np.linalg.norm(result.jac) > 0.1

    reader.follow(sweep)
    reader.follow(figure)
    small = project.results("fit.zarr")
    assert (small.status.sel(solver="bfgs") == "target").all()
    gap = small.gap.sel(solver="lbfgs").median("start").squeeze()
    assert gap.sel(memory=1) > gap.sel(memory=5) > gap.sel(memory=20)
    legend = [text.get_text() for text in plt.gca().get_legend().get_texts()]
    assert legend == ["bfgs", *(f"lbfgs, memory = {memory}" for memory in (1, 5, 20))]
    assert plt.imread("convergence.png").std() > 0
    assert "robust_fit" in Path("fit.html").read_text(encoding="utf-8")

    reader.follow(more_values)
    grown = project.results("fit.zarr")
    # Equal `seconds` show that the old runs were kept, and not made again.
    xr.testing.assert_equal(grown.sel(n=10, memory=small.memory, drop=True), small)
    assert (grown.gap > -1e-12).all()  # so `f_min` is not too high at either size
    reached = (grown.status.sel(solver="lbfgs", memory=10) == "target").mean("start").squeeze()
    assert reached.sel(n=10) > 0.5 > reached.sel(n=20)
    assert len(plt.gca().get_legend().get_texts()) == grown.sizes["n"] == 2
    assert plt.imread("memory.png").std() > 0

    project.edit("fit.toml", "max_evaluations = 1000", "max_evaluations = 2000")
    refusal = project("run", "fit.toml", expect=2).err
    assert all(word in refusal for word in ("max_evaluations", "--recompute", "--keep"))


@pytest.mark.cluster
def test_the_same_sweep_on_a_cluster_gives_the_same_results(reader, project, slurm):
    try:
        for step in STEPS:
            reader.follow(step)
        assert slurm.queue() == []
    finally:
        slurm.clear()
    xr.testing.assert_equal(project.outcomes("cluster.zarr"), project.outcomes("fit.zarr"))
    project("logs", "cluster.zarr")
