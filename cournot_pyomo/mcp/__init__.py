"""Complementarity problems on arrays: find `lower <= x <= upper  ⊥  F(x)`."""

from cournot_pyomo.mcp.linear.solve import lemke, solve_lcp
from cournot_pyomo.mcp.nonlinear.slcp import slcp, slcp_textbook
from cournot_pyomo.mcp.solution import Iterate, Solution, Status

__all__ = ["Iterate", "Solution", "Status", "lemke", "slcp", "slcp_textbook", "solve_lcp"]
