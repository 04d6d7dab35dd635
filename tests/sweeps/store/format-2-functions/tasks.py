import sys

import numpy as np

sys.tracebacklimit = 0  # This keeps the path of this file out of the stored traceback.


def note_run():
    with open("runs.log", "a") as log:
        log.write("run\n")


def powers(n: int, base: float, word: str, sign: int = 1, seed: int = 0):
    note_run()
    if sign * base == -3:
        raise ValueError("minus three is unlucky")
    vector = sign * base ** np.arange(n)
    return {
        "f": vector.sum(),
        "positive": sign > 0,
        "given_seed": seed,
        "text": f"{word} × {n}",
        "vector": vector,
        "matrix": np.outer([1, 2], vector),
        "nothing": np.nan,
    }


def negated(sign: int):
    note_run()
    return -sign
