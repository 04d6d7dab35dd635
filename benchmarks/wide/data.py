"""Random data of the kinds that the problems are fitted to, and the matrices of differences."""

import numpy as np
from scipy import sparse


def design(random, rows, columns, correlation=0.0):
    """Standard normal features, of which neighbours have this correlation."""
    A = random.standard_normal((rows, columns))
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    return A


def with_intercept(A):
    return np.c_[A, np.ones(len(A))]


def few_nonzero(random, n, count):
    x = np.zeros(n)
    x[random.choice(n, count, replace=False)] = random.standard_normal(count)
    return x


def margins(random, A, truth, noise):
    """The rows of A times their labels, which are the signs of A·truth plus noise."""
    return np.sign(A @ truth + noise * random.standard_normal(len(A)))[:, None] * A


def class_gaps(random, samples, features, classes):
    """Overlapping classes. Gives the matrix that takes the classes' weights to each sample's
    scores less that of its own class, and whether each of these is for another class."""
    labels = random.randint(classes, size=samples)
    A = 0.5 * design(random, classes, features)[labels] + design(random, samples, features)
    own = np.eye(classes)[labels]
    gaps = np.einsum("ikc,if->ikcf", np.eye(classes) - own[:, None], A)
    return gaps.reshape(samples * classes, -1), own.ravel() == 0


def returns(random, periods, assets):
    """Returns in per cent, from a market, three other factors and heavy-tailed noise."""
    loadings = np.vstack([random.uniform(0.5, 1.5, assets), 0.5 * design(random, 3, assets)])
    noise = random.standard_t(4, (periods, assets)) * random.uniform(0.5, 2, assets)
    return random.uniform(0, 0.3, assets) + design(random, periods, 4) @ loadings + noise


def incidence(random, rows, columns, density):
    """A sparse matrix of ones, with at least two in each row and one in each column."""
    A = random.uniform(size=(rows, columns)) < density
    A[random.randint(rows, size=columns), np.arange(columns)] = True
    for row in A:
        row[random.choice(columns, 2, replace=False)] = True
    return sparse.csr_array(A, dtype=float)


def picture(random, side, noise):
    """Overlapping rectangles with grey levels in [0, 1], and noise."""
    image = np.zeros((side, side))
    for _ in range(6):
        (top, left), (height, width) = random.randint(side // 8, side // 2, (2, 2))
        image[top : top + height, left : left + width] = random.uniform()
    return image.ravel() + noise * random.standard_normal(side * side)


def differences(n, order=1):
    return sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def image_differences(side):
    """Each pixel's differences downward and rightward, in turn; 0 at the edge."""
    step, same = sparse.vstack([differences(side), np.zeros((1, side))]), sparse.eye_array(side)
    both = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csr")
    return both[np.arange(2 * side * side).reshape(2, -1).T.ravel()]
