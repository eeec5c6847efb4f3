"""What a module's source code does, without the text that is only there for people to read.

`core/fingerprint.py` hashes this form, so that comments, docstrings, formatting and the wording of
messages can be edited without outdating compiled kernels and stored results.

A string counts as a message if it is an argument of a raised exception, or reads as a sentence.
But it is kept as data in a comparison, a subscript, a dict's key or a call of a string method, such
as `"one two three".split()`. Code that computes with a sentence must spell it out in such a place:
a named constant that holds a sentence is taken for a message.
"""

import ast
import re
from typing import Any, TypeGuard

_TWO_PLAIN_WORDS = re.compile(r"[A-Za-z] [A-Za-z]")
_MESSAGE = "a message"


def essential_tree(source: str) -> ast.Module:
    """Return the syntax tree without docstrings, and with one placeholder for every message."""
    tree = ast.parse(source)
    _ProseRemover().visit(tree)
    return tree


def tree_as_text(node: object) -> str:
    """Return a text that identifies a syntax tree.

    Unlike `ast.dump`, this leaves out empty fields. New versions of Python add such fields, and
    results should stay valid when Python is upgraded.
    """
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        return f"[{','.join(map(tree_as_text, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = []
    for name, value in ast.iter_fields(node):
        if value is not None and value != []:
            fields.append(f"{name}={tree_as_text(value)}")
    return f"{type(node).__name__}({','.join(fields)})"


def dotted_names(tree: ast.Module, package: str) -> list[str]:
    """Return the names inside `package` that a module imports, or spells out in a string."""
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.add(node.value)  # as in importlib.import_module
    return sorted(name for name in names if name.startswith(f"{package}."))


def _is_string(node: ast.AST) -> TypeGuard[ast.Constant | ast.JoinedStr]:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    return isinstance(node, ast.JoinedStr)


def _is_sentence(string: ast.Constant | ast.JoinedStr) -> bool:
    """Return whether a string has three or more words, with two plain ones side by side.

    A field of an f-string is a word, but not a plain one. So keys such as f"{a} {b} {c}" are no
    sentences, and neither are the subscripts "ij, jk, kl".
    """
    parts = string.values if isinstance(string, ast.JoinedStr) else [string]
    text = "".join(str(part.value) if isinstance(part, ast.Constant) else "{}" for part in parts)
    return len(text.split()) >= 3 and _TWO_PLAIN_WORDS.search(text) is not None


class _ProseRemover(ast.NodeTransformer):
    """Removes the docstrings from a syntax tree, and replaces its messages."""

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Expr) and _is_string(node.value):
            return None
        if _is_string(node) and _is_sentence(node):
            return ast.Constant(_MESSAGE)
        if _computes_with_strings(node):
            return node
        if isinstance(node, ast.Dict):
            node.values = [self.visit(value) for value in node.values]
            return node
        if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
            node.exc.args = [
                ast.Constant(_MESSAGE) if _is_string(argument) else argument
                for argument in node.exc.args
            ]
        if isinstance(node, ast.JoinedStr):
            node.values = [part for part in node.values if not _is_empty_string(part)]
        return self.generic_visit(node)


def _computes_with_strings(node: ast.AST) -> bool:
    """Return whether any string inside this node is data rather than a message."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return hasattr(str, node.func.attr)
    return isinstance(node, ast.Compare | ast.Subscript | ast.Attribute | ast.MatchValue)


def _is_empty_string(node: ast.AST) -> bool:
    """Return whether this is "", which only some versions of Python put into an f-string."""
    return isinstance(node, ast.Constant) and node.value == ""
