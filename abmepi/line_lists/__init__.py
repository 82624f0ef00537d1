"""What happened to whom in one run, and who infected whom."""

from abmepi.line_lists.line_list import LineList

__all__ = ["LineList"]
