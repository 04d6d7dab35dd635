import pytest
from hypothesis import given
from hypothesis import strategies as st

from wolfepack import InputError
from wolfepack.sweeps.runs.templates import fill
from wolfepack.sweeps.spec import spreadsheet
from wolfepack.sweeps.spec.listing import read_listing

CLEAN = "n,c1,scaling,rule\n1200,0.000001,true,a b\n30,-1.125,false,\n"
COLUMNS = {"n": [1200, 30], "c1": [1e-6, -1.125], "scaling": [True, False], "rule": ["a b", None]}
SAVED = {
    "clean": CLEAN,
    "german": "n;c1;scaling;rule\r\n1.200;1,00E-06;WAHR;a b\r\n30;-1,125;FALSCH;\r\n;;;\r\n",
    "french": "n;c1;scaling;rule\n1\u202f200;0,000001;VRAI;a b\n30;−1,125;FAUX;\n",
    "swiss": "n;c1;scaling;rule\n1’200;0.000001;WAHR;a b\n30;-1.125;FALSCH;\n",
    "russian": "n\tc1\tscaling\trule\n1\u00a0200\t1E-06\tИСТИНА\ta b\n30\t-1,1250\tЛОЖЬ\t\n",
    "english": 'n,c1,scaling,rule,,\n"1,200",0.0001%,TRUE,"a b",,\n30,-1.125,FALSE,,,\n',
    "quoted commas": '"n","c1","scaling","rule"\n1200,"0,000001",True,a b\n30,"-1,125",False,\n',
    "scientific": "n,c1,scaling,rule\n1200,1.000E-06,true,a b\n30,-1.125E+00,false,\n",
    "accounts": CLEAN.replace("-1.125", "(1.125)"),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "titled": "Settings,,,\n,,,\n" + CLEAN,
    "commented": "# From the pilot, 3 May\n" + CLEAN + "\n# n = 40 diverges\n",
    "padded": CLEAN.replace(",", " , "),
    "numbered by pandas": ",n,c1,scaling,rule\n0,1200,1e-06,True,a b\n1,30,-1.125,False,\n",
}


def listing(tmp_path, text, encoding="utf-8", takes_text=False, **kinds):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_listing("s.csv", tmp_path, kinds, takes_text)


def read(*arguments, **keywords):
    return listing(*arguments, **keywords)[0]


def beside(other, cells, separator=","):
    """A file with `cells` in the column a, and `other` all down the column b."""
    return f"a{separator}b\n" + "".join(f'"{cell}"{separator}"{other}"\n' for cell in cells)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_sheet_from_any_locale_gives_the_same_cases(tmp_path, form, encoding):
    assert repr(read(tmp_path, SAVED[form], encoding)) == repr(COLUMNS)


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=3),
    st.sampled_from([".0f", ",.0f", ".3f", ",.3f", ".3E", ".6g", ",.2f"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(",;\t"),
)
def test_no_format_of_a_number_is_misread(tmp_path_factory, numbers, form, marks, separator):
    cells = [format(number, form) for number in (*numbers, 0.5)]
    local = [cell.translate(str.maketrans(",.", marks)) for cell in (*cells, "0.25")]
    text = f"a{separator}b\n" + "".join(f'"{cell}"{separator}1\n' for cell in local)
    found = read(tmp_path_factory.getbasetemp(), text)["a"]
    assert found[:-1] == [float(cell.replace(",", "")) for cell in cells]


def test_one_column_may_have_decimal_commas(tmp_path):
    assert read(tmp_path, "p\n1,5\n2\n") == {"p": [1.5, 2]}


def test_text_stays_text(tmp_path):
    found = read(tmp_path, 'id,tag,note\n007,12,"a,\nb"\nx,1e3,=1+1\n', tag=str)
    assert found == {"id": ["007", "x"], "tag": ["12", "1e3"], "note": ["a,\nb", "=1+1"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n;p\n1.000;2\n", 'line 2: n = "1.000" could be 1000 or 1.000'),
        ('n,p\n"1,000",2\n', 'line 2: n = "1,000" could be 1000 or 1.000'),
        ("n;p\n1,5;0.5\n2;1,250\n", "line 3: p = .* could be"),
        ("n,p\n10,1,5\n", 'line 2: "5" is in column 3, which has no heading'),
        ("n,p\n10,1\n20\n", "line 3: the row ends after cell 1"),
        ("n,p\n10,#DIV/0!\n", "line 2: p = .* is a spreadsheet's error"),
        ('n,p\n10,"a\n20,b\n', "line 2: cannot be split into cells"),
        ("n,p\n-,kg\n10,1\n", 'line 2: n = "-" should be a number'),
        ("p\n1.5\nauto\nn/a\n", 'line 4: p = "n/a" should be a number'),
        ("n,n\n1,2\n", 'two columns are headed "n"'),
        ("10,1\n20,2\n", "line 1: .* should be the name of an option"),
        ("opt.lr,opt-lr\n1,2\n", 'line 1: "opt.lr" and "opt-lr" would both be the option opt_lr'),
        ("n;p\n1,5;0.5\n", "both decimal points and decimal commas"),
        ('p\n0.5\n"0,2"\n', 'line 3: p = "0,2" has another decimal mark'),
        (beside(3, ["64,32"]), "could be a list or one number. For the number, write 64.32"),
        (beside(0.1, ["128,256", "100,200,300"]), "could be a list or one number"),
        (beside(0.1, ["64,32,128"]), "could be a list or one number"),
        (beside(0.1, ["64 128"]), "could be a list or one number"),
        (beside("0,1", ["100 100 100"], ";"), "could be a list or one number"),
        (beside(0.1, ["64,32", "128"]), r'should be a number.*text = \["a"\]'),
        (beside(0.1, ["(1)", "(2)"]), "could be text or a negative number"),
        (beside("0,1", ["(3,3)"], ";"), "could be text or a negative number"),
        (beside(-0.1, ["(3)", "2"]), "could be text or a negative number"),
        (beside(0.1, ["SANN"]), "could be text or a boolean. For a boolean, write true"),
        (beside("0,1", ["Sand"], ";"), "could be text or a boolean"),
        (beside("0,1", ["WAHR", "FALSCH", "auto"], ";"), "could be text or a boolean"),
        (beside(0.1, ["auto", "NA", "5"]), 'a = "NA" should be a number'),
        ("n,p\n", "no cases below"),
        ("", "first row with the names"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("takes_text", [False, True])
@pytest.mark.parametrize(
    "cells",
    [
        ["sand", "clay"],
        ["sand"],
        ["SANN", "BFGS"],
        ["sand", "faux"],
        ["(3,3)", "(5,5)"],
        ["64,32"],
        ["64,32", "128,256"],
        ["100 100 100"],
        ["100 100", "64 32"],
        ["1234e56", "ab12f90"],
        ["1234e56", "main"],
        ["12e4", "7ab2"],
        ["192.168.100.200"],
        ["EU", "NA"],
    ],
    ids=" ".join,
)
def test_text_that_some_locale_would_take_for_a_value_stays_text(tmp_path, cells, takes_text):
    found = read(tmp_path, beside(0.1, cells), takes_text=takes_text)
    assert found == {"a": cells, "b": [0.1] * len(cells)}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (beside(0.1, ["auto", "0.10", "5", "1e-3", "TRUE"]), ["auto", 0.1, 5, 0.001, True]),
        (beside(0.1, ["auto", "100e3", "1e300"]), ["auto", 1e5, 1e300]),
        (beside(0.1, ["l1", "l2", "0.5"]), ["l1", "l2", 0.5]),
        (beside(0.1, ["SAND", "FALSK"]), [True, False]),
        (beside(0.1, ["VERDADERO"]), [True]),
        (beside("0,1", ["SAND"], ";"), [True]),
        (beside("0,1", ["auto", "0,5"], ";"), ["auto", 0.5]),
        (beside("0,1", ["(3,3)", "2"], ";"), [-3.3, 2]),
        (beside("0,1", ["100 100 100", "100 000"], ";"), [100_100_100, 100_000]),
        (beside(0.1, ["1 000", "128,256.5"]), [1000, 128_256.5]),
        (beside("0,05", ["64,32"]), [64.32]),
        (beside(0.1, ["1.5", "NA"]), [1.5, None]),
        (beside(0.1, ["TRUE", "NA"]), [True, None]),
    ],
)
def test_a_reading_that_the_whole_file_supports_holds(tmp_path, text, values):
    columns, cases = listing(tmp_path, text)
    assert repr(columns["a"]) == repr(values) and not cases.notes


def test_a_declared_type_settles_the_doubt(tmp_path):
    text = "a,b,c,d,e\n100 100 100,(1.5),sand,NA,NA\n"
    found = read(tmp_path, text, a=int, b=float, c=bool, d=float, e=str)
    assert found == {"a": [100_100_100], "b": [-1.5], "c": [True], "d": [None], "e": ["NA"]}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (beside(0.1, ["64,32"]), 'line 2: a = "64,32" is read as text'),
        (beside(0.1, ["64,128"]), 'line 2: a = "64,128" is read as the number 64128'),
        (beside(3, ["64,32"], "\t"), 'line 2: a = "64,32" is read as the number 64.32'),
        (beside(3, ["0,1"]), 'line 2: a = "0,1" is read as the number 0.1'),
    ],
)
def test_a_reading_that_is_only_likely_comes_with_a_warning(tmp_path, text, note):
    (found,) = listing(tmp_path, text)[1].notes
    assert note in found and 'text = ["a"]' in found


@pytest.mark.parametrize(("other", "separator"), [("0.1", ","), ("0,1", ";")])
def test_a_program_gets_a_column_with_text_as_it_was_typed(tmp_path, other, separator):
    cells = ["auto", "0.1", "5", "3.10", "5.0", "1e-3", "1e-06", "1e+16", "-0", "+2", "5%", "1,5"]
    cells += ["TRUE", "true", "inf", "Inf", "007", "1.2.3"]
    found = read(tmp_path, beside(other, cells, separator), takes_text=True)
    assert [fill("{a}", {"a": value}) for value in found["a"]] == cells
    assert found["a"][:3] == ["auto", 0.1, 5] and found["b"][0] == 0.1


def test_a_decimal_comma_that_reaches_a_program_is_warned_of(tmp_path):
    (note,) = listing(tmp_path, beside("0,1", ["auto", "0,5"], ";"), takes_text=True)[1].notes
    assert 'line 3: a = "0,5" reaches the program with its comma' in note


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("title", ["", "Settings\n"])
def test_headings_become_names(tmp_path, separator, title):
    text = "opt.lr,learning-rate,Maximum Depth,mass (kg),Max Seconds\n1,2,3,4,5\n"
    found = read(tmp_path, title + text.replace(",", separator), max_seconds=float)
    assert list(found) == ["opt_lr", "learning_rate", "Maximum_Depth", "mass_kg", "max_seconds"]


def test_a_file_from_r_is_read(tmp_path):
    text = '"","opt.lr","kind"\n"1",1e-04,"a"\n"2",NA,"b"\n'
    assert read(tmp_path, text) == {"opt_lr": [1e-4, None], "kind": ["a", "b"]}


@pytest.mark.parametrize(
    ("start", "repeated", "count", "message"),
    [
        ("n\n", "1\n", 15_000_000, "it has 15,000,001 lines.* at most 1,000,000 cases"),
        ("n,p\n1", ",1", 20_000_000, "cells, and the limit is 20,000,000"),
        ("n", ",abc", 100_000, "headings should end within the first 65,536 characters"),
        ("n,p\n1,", "x", 1_000_000, "line 2: cannot be split into cells"),
    ],
)
def test_an_oversized_file_is_refused(tmp_path, start, repeated, count, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, start + repeated * count)


def test_reading_stops_at_the_first_case_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheet, "MAX_AXIS_VALUES", 2)
    assert read(tmp_path, "n\n1\n2\n") == {"n": [1, 2]}
    with pytest.raises(InputError, match="line 4: a table can have at most 2 cases"):
        read(tmp_path, "n\n1\n2\n3\n")
