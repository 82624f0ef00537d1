"""A scenario lowered to arrays and compiled rates, which the equations and every engine share."""

from abmepi.system.lowering import System, lower

__all__ = ["System", "lower"]
