"""Marks the functions that make up kernels. They stay plain Python, and this loads no numba."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Mark(NamedTuple):
    """`choose` gives the function to compile in place of `function`, from numba's types."""

    function: Callable[..., Any]
    choose: Callable[..., Callable[..., Any]]
    inline: bool = False  # by numba: it suits only code without branches, but a loop needs it
    force_inline: bool = False  # by LLVM


# Those that `compiler.py` has not yet made known to numba.
PENDING: list[Mark] = []


def jit(function: Function) -> Function:
    """Make a function callable from kernels. It is compiled when a compiled one first needs it."""
    PENDING.append(Mark(function, lambda *args: function))
    return function


def inlined(function: Function) -> Function:
    """Like `jit`, for code that must melt into its caller: to be vectorised, or to save a call."""
    PENDING.append(Mark(function, lambda *args: function, force_inline=True))
    return function


def compiled_as(
    compiled: Callable[..., Any], *, has_branches: bool = False
) -> Callable[[Function], Function]:
    """Give a function another body in compiled code, which melts into its caller."""

    def mark(function: Function) -> Function:
        PENDING.append(Mark(function, lambda *args: compiled, not has_branches, has_branches))
        return function

    return mark


def by_field(field: str, present: Function, absent: Function) -> Function:
    """Choose between two functions at compile time, by whether the model record has `field`.

    The other one is not compiled at all, which keeps compiling short.
    """

    def chosen(model: Any, *args: Any) -> Any:
        return (present if hasattr(model, field) else absent)(model, *args)

    PENDING.append(Mark(chosen, lambda *args: present if field in args[0].fields else absent))
    return cast(Function, chosen)
