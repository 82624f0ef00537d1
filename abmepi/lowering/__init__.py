"""A scenario lowered to arrays and compiled rates, which the equations and every engine share."""

from abmepi.lowering.system import System

__all__ = ["System"]
