"""The Stan language: text to tree, and tree to text."""

from stancheck.model.syntax.parser import parse, parse_expression
from stancheck.model.syntax.printer import show, show_program
from stancheck.model.syntax.tokens import StanSyntaxError
from stancheck.model.syntax.traverse import names_in, walk
from stancheck.model.syntax.tree import Expr, Tree

__all__ = [
    "Expr",
    "StanSyntaxError",
    "Tree",
    "names_in",
    "parse",
    "parse_expression",
    "show",
    "show_program",
    "walk",
]
