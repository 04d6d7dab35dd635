"""Derivatives by JAX or torch, in double precision. Neither is imported until it is needed."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from .shapes import shaped

LIBRARIES = ("jax", "torch")


class Automatic(NamedTuple):
    """How a problem's functions are written: in which library, and for an x of what shape."""

    library: str
    shape: Any


class Derivative:
    """Evaluates a user's JAX or torch function, or its derivative, at a NumPy vector."""

    def __init__(self, automatic: Automatic, fun: Callable[[Any], Any], kind: str = "pair") -> None:
        """`kind` says what a call returns.

        It is "pair" for an objective's f and gradient, and "values" or "jacobian" for a constraint.
        """
        self.automatic, self.fun, self.kind = automatic, fun, kind
        self._prepared: Callable[[Vector], Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return derivative, (*self.automatic, self.fun, self.kind)

    def __call__(self, x: Vector) -> Any:
        if self._prepared is None:
            name = self.automatic.library
            try:
                library = import_module(name)
            except ImportError:
                raise InputError(f'jac="{name}" needs that package: pip install {name}') from None
            self._prepared = (_by_jax if name == "jax" else _by_torch)(library, self)
        return self._prepared(x)

    def outputs(self, x: Any) -> list[Any]:
        """Call the user's function on a vector of its library, and list what it returns."""
        value = self.fun(shaped(x, self.automatic.shape))
        if self.kind == "pair" and (isinstance(value, tuple) or np.prod(np.shape(value)) != 1):
            library = self.automatic.library
            raise InputError(f'with jac="{library}", the objective should return one number.')
        outputs = list(value) if isinstance(value, list | tuple) else [value]
        for item in outputs:
            if str(getattr(item, "dtype", "")).endswith(("float32", "float16")):
                warnings.warn(
                    f"A function returned {item.dtype} for an x in double precision, so expect no "
                    "more than six digits. Leave out the conversion.",
                    stacklevel=2,
                )
        return outputs


def derivative(library: str, shape: Any, fun: Callable[[Any], Any], kind: str) -> Derivative:
    """Rebuild a `Derivative` from a pickle. Stores name this function, so it must stay."""
    return Derivative(Automatic(library, shape), fun, kind)


def _by_jax(jax: Any, wanted: Derivative) -> Callable[[Vector], Any]:
    """Build the function with JAX. It is compiled, unless its Python code needs the values of x."""

    def values(x: Any) -> Any:
        outputs = wanted.outputs(x)
        return jax.numpy.concatenate([jax.numpy.ravel(item) for item in outputs]).astype(float)

    plain = {
        "pair": jax.value_and_grad(lambda x: values(x)[0]),
        "values": values,
        "jacobian": jax.jacrev(values),
    }[wanted.kind]
    forms = [plain, jax.jit(plain)]

    def call(x: Vector) -> Any:
        with jax.enable_x64(True):
            while True:
                try:
                    return jax.tree.map(np.asarray, forms[-1](jax.numpy.asarray(x)))
                except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, IndexError, TypeError):
                    if len(forms) == 1:
                        raise
                    forms.pop()

    return call


def _by_torch(torch: Any, wanted: Derivative) -> Callable[[Vector], Any]:
    def values(x: Any) -> Any:
        outputs = wanted.outputs(x)
        if x.requires_grad and not any(getattr(item, "requires_grad", False) for item in outputs):
            raise InputError(
                'with jac="torch", a function should compute its value from x by torch. One has '
                "lost track of x, as by .item(), .detach(), .numpy() or torch.tensor([...])."
            )
        return torch.cat([torch.as_tensor(item).reshape(-1) for item in outputs])

    def pair(x: Any) -> tuple[float, Vector]:
        (f,) = values(x.requires_grad_())
        return f.item(), torch.autograd.grad(f, x)[0].numpy()

    def jacobian(x: Any) -> Matrix:
        return np.asarray(torch.autograd.functional.jacobian(values, x))

    form = {"pair": pair, "values": lambda x: values(x).detach().numpy(), "jacobian": jacobian}
    return partial(_in_doubles, torch, form[wanted.kind])


def _in_doubles(torch: Any, function: Callable[[Any], Any], x: Vector) -> Any:
    """Call `function` on x as a tensor, with torch's default type set to double for the call."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.enable_grad():
            return function(torch.tensor(x))
    except RuntimeError as error:
        if "double" in str(error).lower() and "float" in str(error).lower():
            raise InputError(
                f"x is in double precision; call .double() on your data. {error}"
            ) from error
        raise
    finally:
        torch.set_default_dtype(before)
