"""Least-absolute-deviation and quantile regression on the columns of a CSV file."""

import numpy as np
import pandas as pd

import wolfepack


def regression(data: str, response: str, quantile: float = 0.5) -> wolfepack.Problem:
    """Fit `response` by a constant and every other numeric column of `data`.

    x holds the constant, then a coefficient for each column. At quantile = 0.5, f is half the
    mean absolute residual, which outliers hardly move.
    """
    table = pd.read_csv(data).select_dtypes("number").dropna()
    b = table.pop(response).to_numpy(float)
    A = np.column_stack([np.ones(len(b)), table.to_numpy(float)])

    def loss(x):
        residual = b - A @ x
        weight = np.where(residual >= 0, quantile, quantile - 1) / len(b)
        return weight @ residual, -A.T @ weight

    return wolfepack.Problem(
        loss,
        x0=np.linalg.lstsq(A, b)[0],
        record={"share_below": lambda x: np.mean(b < A @ x)},
    )
