import pytest

import wolfepack as wp


@pytest.mark.lengthy
def test_a_selection_is_an_axis_and_a_wider_one_computes_only_what_is_new(mine):
    def run(**selection):
        problem, solver = {"name": "cutest", **selection}, {"name": "code.py:halving", "steps": 0}
        return wp.run({"problem": problem, "solver": solver}, progress=False).squeeze(drop=True)

    run(problem=["ROSENBR"])
    assert mine.runs() == 1
    ds = run(type="unconstrained", min_n=2, max_n=2)
    assert mine.runs() == ds.sizes["problem_problem"] - 1 > 20
    at_start = ds.f.sel(problem_problem=["ROSENBR", "BEALE"])
    assert at_start.values == pytest.approx([24.2, 1.5**2 + 2.25**2 + 2.625**2])
