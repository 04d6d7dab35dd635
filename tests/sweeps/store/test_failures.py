from wolfepack.sweeps.store.failures import likeness


def test_programs_that_fail_alike_may_print_other_numbers_but_not_other_words():
    def failure(printed, complaint="At line 3"):
        return likeness(
            f"The program exited with status 1.\nThe end of its standard output:\n    {printed}\n"
            f"The end of its standard error:\n    {complaint}"
        )

    assert failure("Comm | 0.16571    | 1e-3") == failure("Comm | -12.5 | 7")
    assert failure("ERROR: lost atoms") != failure("ERROR: no such file")
    assert failure("", "At line 3") != failure("", "At line 70")
