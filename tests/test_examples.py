"""Every public name has an example in its docstring, and the example prints what it says."""

import doctest
import inspect
import typing

import matplotlib.pyplot as plt
import pytest

import wolfepack as wp

HANDLE = typing.get_type_hints(wp.attach)["return"]
PUBLIC = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner, names in [
        (wp, wp.__all__),
        (wp.analysis, wp.analysis.__all__),
        (HANDLE, dir(HANDLE)),
    ]
    for name in names
    if not name.startswith("_") and not inspect.ismodule(getattr(owner, name))
}


def examples(name):
    # `inspect.getdoc` would accept a docstring that is inherited from a base class.
    text, namespace = PUBLIC[name].__doc__ or "", {"__name__": "__main__"}
    return doctest.DocTestParser().get_doctest(text, namespace, name, None, None)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_is_run(name):
    assert [one for one in examples(name).examples if not one.options.get(doctest.SKIP)]


@pytest.mark.lengthy  # most examples run a sweep
@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_prints_what_it_says_in_an_empty_folder(name, project):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(examples(name), out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)
