"""exp, log and 1/gamma in single precision, as arithmetic that the compiler can vectorise.

A call into the C library keeps a loop scalar. These are within a few millionths.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
f32: Callable[[Any], float] = np.float32  # type: ignore[assignment]
"""Every constant is wrapped in this: one bare Python float would widen a whole loop to double."""
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True}
_PART = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
"""Wrappers for calls from Python would double the time that compiling takes."""
_UNREGISTERED: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_LOADING = Lock()


class _OnFirstCall:
    """A compiled function that loads Numba only when it is called, which most homes never do."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self._load())(*arguments)

    def _load(self) -> Any:
        from numba import njit, typeof
        from numba.extending import register_jitable, typeof_impl

        with _LOADING:
            while _UNREGISTERED:
                part, options = _UNREGISTERED.pop()
                register_jitable(**options)(part)
            if self._dispatcher is None:
                typeof_impl.register(_OnFirstCall, lambda called, _: typeof(called._load()))
                self._dispatcher = njit(cache=True, **self._options)(self._function)
        return self._dispatcher


@contextmanager
def short_loops() -> Iterator[None]:
    """Compile each loop to take one vector at a time. LLVM would take four, and most wakes have fewer."""
    from llvmlite.binding import set_option

    set_option("", "-force-vector-interleave=1")
    try:
        yield
    finally:
        set_option("", "-force-vector-interleave=0")


def inlined(function: Function) -> Function:
    """Compile a formula into the loops that use it."""
    _UNREGISTERED.append((function, {"forceinline": True, **_PART}))
    return function


def compiled_part(function: Function) -> Function:
    """Compile a step once for all the compiled functions that call it."""
    _UNREGISTERED.append((function, _PART))
    return function


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its arrays need no reference counts."""
    return cast(Function, _OnFirstCall(function, {"_nrt": False, **_OPTIONS}))


def compiled_entry(function: Function) -> Function:
    """Compile a function that may allocate. It releases the GIL, so threads can share the cores."""
    return cast(Function, _OnFirstCall(function, _OPTIONS))


@inlined
def exp(x: float) -> float:
    """e^x = 2^n * 2^r, with n whole and a Taylor series for |r| <= 1/2."""
    power = min(max(x, f32(-80)), f32(80)) * f32(1.4426950408889634)
    whole = np.floor(power + f32(0.5))
    r = (power - whole) * f32(0.6931471805599453)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return f32(series * np.int32((np.int32(whole) + 127) << 23).view(np.float32))


@inlined
def log(x: float) -> float:
    """ln x = n ln 2 + 2 artanh((m - 1) / (m + 1)), where x = m * 2^n and m is near 1."""
    bits = np.float32(x).view(np.int32)
    whole = np.int32(bits - 0x3F3504F3) >> 23
    m = np.int32(bits - (whole << 23)).view(np.float32)
    s = (m - f32(1)) / (m + f32(1))
    series = f32(2) + s * s * (f32(2 / 3) + s * s * (f32(2 / 5) + s * s * f32(2 / 7)))
    return f32(f32(np.int32(whole)) * f32(0.6931471805599453) + s * series)


@inlined
def reciprocal_gamma(x: float) -> float:
    """1 / gamma(x) for x from 0 to 1, by its power series (Abramowitz and Stegun, 6.1.34)."""
    tail = f32(-0.0002152417) + x * (f32(0.0001280503) + x * f32(-0.0000213853))
    tail = f32(-0.0096219715) + x * (f32(0.0072189432) + x * (f32(-0.0011651676) + x * tail))
    tail = f32(-0.0420026350) + x * (f32(0.1665386114) + x * (f32(-0.0421977346) + x * tail))
    return x * (f32(1) + x * (f32(0.5772156649) + x * (f32(-0.6558780715) + x * tail)))
