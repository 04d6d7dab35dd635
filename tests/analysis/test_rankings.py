import numpy as np
import pandas as pd
import pytest
from scipy.stats import sem

import wolfepack as wp
from wolfepack.analysis import best, problem_table, to_latex

ERRORS = [[4, 6, 8], [1, 2, 6], [0, 0, np.nan], [5, 5, 5]]


@pytest.fixture
def path(by_hand):
    """Four penalties and three folds, of which one raised."""
    coords = {"problem": ["p"], "solver": ["s"], "penalty": [1, 2, 3, 4], "fold": range(3)}
    status = np.where(np.isnan(ERRORS), "error", "stalled")
    return by_hand(coords, status, {"problem": {"p": ["penalty", "fold"]}}, test_error=ERRORS)


def test_settings_are_ranked_by_their_mean_and_one_with_a_failure_comes_last(path):
    table = best(path, "test_error", pool="fold")
    assert table.penalty.tolist() == [2, 4, 1, 3]
    assert (table.test_error.tolist(), table.missing.tolist()) == ([3, 5, 6, 0], [0, 0, 0, 1])
    assert table.standard_error[0] == pytest.approx(sem([1, 2, 6]))
    assert best(path, "test_error", pool="fold", maximize=True, top=2).penalty.tolist() == [1, 4]
    assert best(path, "test_error", per="fold", top=1).penalty.tolist() == [3, 3, 4]


def test_one_run_has_no_standard_error(path):
    assert best(path, "test_error").standard_error.isna().all()


def test_f_is_neither_pooled_nor_ranked_over_problems(path):
    assert len(best(path, top=1)) == 11
    with pytest.raises(wp.InputError, match="f cannot be pooled over fold"):
        best(path, pool="fold")


def test_a_wrong_name_gets_a_suggestion(path):
    with pytest.raises(wp.InputError, match='Did you mean "test_error"'):
        best(path, "test_eror")
    with pytest.raises(wp.InputError, match='Did you mean "fold"'):
        best(path, "test_error", pool="folds")


def test_a_repeated_run_is_ranked_once(repeated):
    table = best(repeated)
    assert table.solver.tolist() == ["bfgs", "lbfgs", "lbfgs", "lbfgs"]
    assert (table.memory.tolist(), table.f.tolist()) == ([None, 2, 1, 3], [1.5, 4.5, 3, 6])


def test_giving_up_early_is_not_cheap(by_hand):
    coords = {"problem": ["p", "q"], "solver": ["A", "B"]}
    ds = by_hand(coords, f=[[0, 9], [-50, -50]], first_f=10, evaluations=[[80, 2], [7, 5]])
    assert best(ds, "evaluations").evaluations.tolist() == [80, 5, 7]
    assert problem_table(ds).to_dict("index") == {
        "p": {"A": 80, "B": np.inf},
        "q": {"A": 7, "B": 5},
    }


def test_a_table_in_latex(tmp_path):
    rows = {"p_1": [1200, 2.5e-7, np.inf], "q": [np.nan, 0.123456, -3]}
    table = pd.DataFrame.from_dict(rows, "index", columns=list("ABC")).rename_axis("problem")
    assert to_latex(table, tmp_path / "t.tex", bold="min").splitlines() == [
        r"\begin{tabular}{lrrr}",
        r"\hline",
        r"problem & A & B & C \\",
        r"\hline",
        r"p\_1 & $1200$ & $\mathbf{2.5 \times 10^{-7}}$ & $\infty$ \\",
        r"q & -- & $0.1235$ & $\mathbf{-3}$ \\",
        r"\hline",
        r"\end{tabular}",
    ]
    assert (tmp_path / "t.tex").read_text() == to_latex(table, bold="min")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\input{a}", r"\textbackslash{}input\{a\}"),
        ("5% & $x_1$ #2", r"5\% \& \$x\_1\$ \#2"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("[1]\n\n--a<b", r"{[}1{]} -{}-a\textless{}b"),
    ],
)
def test_text_stays_text_in_latex(text, expected):
    lines = to_latex(pd.DataFrame({text: [text]}, pd.Index([text], name=text))).splitlines()
    assert lines[2] == lines[4] == rf"{expected} & {expected} \\"
