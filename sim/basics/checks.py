"""Turns what a controller returns into arrays, or says what is wrong with it."""

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.errors import RunError


def finite(values: ArrayLike, what: str) -> Array:
    """`values` as a new array of finite floats. Otherwise a RunError says what is wrong with `what`."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise RunError(f"{what} is not an array of numbers.") from None
    if not np.isfinite(array).all():
        raise RunError(f"{what} holds a value that is not finite.")
    return array


def per_step(values: ArrayLike, steps: int, what: str) -> Array:
    """`values` as one finite float for each of `steps`. A single number stands for all of them."""
    array = finite(values, what)
    if array.shape not in ((), (steps,)):
        raise RunError(f"{what} has shape {array.shape}, but there are {steps} steps to cover.")
    return array if array.ndim else np.full(steps, array)
