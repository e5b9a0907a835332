"""Translating a step function for Numba, if all that it does is known to agree with Python.

Only the constructs listed here are accepted. Globals become constants, and operations on which
Numba differs become those of `checked_math`. Anything else is `UntranslatableError`, and the
function is then called as Python.
"""

import ast
import builtins
import copy
import itertools
import linecache
import types
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from lookahead_gym._base.numba_internals import NOT_CALLED_FROM_C, NOT_CALLED_FROM_PYTHON
from lookahead_gym.systems.dynamics import checked_math
from lookahead_gym.systems.dynamics.booleans import TruthValues, holds_a_truth_value

_PLAIN = (
    *(ast.Assign, ast.If, ast.Return, ast.Pass, ast.Break, ast.Continue, ast.Expr),
    *(ast.IfExp, ast.BoolOp, ast.UnaryOp, ast.Tuple, ast.Starred, ast.Slice, ast.keyword),
    *(ast.And, ast.Or, ast.Not, ast.USub, ast.UAdd, ast.Add, ast.Sub, ast.Div, ast.Load, ast.Store),
    *(
        ast.FloorDiv,
        ast.Mod,
        ast.Eq,
        ast.NotEq,
        ast.Lt,
        ast.LtE,
        ast.Gt,
        ast.GtE,
        ast.In,
        ast.NotIn,
    ),
    ast.Compare,
)
_KEEP_TRUTH_VALUES = abs, max, min, np.abs, np.ceil, np.floor, np.maximum, np.minimum


class UntranslatableError(Exception):
    """A function does something that Numba may do differently."""


def translated(function: Any, truths: Sequence[bool] = ()) -> Any:
    """The function as a Numba dispatcher, with the functions that it calls.

    `truths` marks the first arguments that may hold truth values.
    """
    dispatcher = _translated(function, ())
    _returns_a_truth_value(function, truths)
    return dispatcher


def _returns_a_truth_value(function: Any, truths: Iterable[bool]) -> bool:
    """Whether a function that has been translated may. It is refused if it may add two."""
    if is_jitted(function):
        return True
    scope = _Translator(function, ())
    code = function.__code__
    parameters = code.co_varnames[: code.co_argcount]
    marked = {name for name, is_truth in zip(parameters, truths, strict=False) if is_truth}
    defaults = zip(reversed(parameters), reversed(function.__defaults__ or ()), strict=False)
    marked |= {name for name, value in defaults if holds_a_truth_value(value)}

    def is_outer_truth(node: ast.expr, of_an_argument: bool) -> bool:
        if isinstance(node, ast.Constant):
            return holds_a_truth_value(node.value)
        try:
            value = scope.value_of(node.func if isinstance(node, ast.Call) else node)
        except UntranslatableError:  # a variable, or arithmetic
            return False
        if not isinstance(node, ast.Call):
            return holds_a_truth_value(value)
        if isinstance(value, types.FunctionType) or is_jitted(value):
            return _returns_a_truth_value(value, itertools.repeat(of_an_argument))
        return value is bool or (of_an_argument and value in _KEEP_TRUTH_VALUES)

    found = TruthValues(_body(_definition(function)), marked, is_outer_truth)
    if found.meet:
        raise UntranslatableError
    return found.are_returned


def _translated(function: Any, callers: tuple[Any, ...]) -> Any:
    if is_jitted(function):  # Python would run the same compiled code
        return function
    if not isinstance(function, types.FunctionType) or function in callers:
        raise UntranslatableError
    definition = _definition(function)
    arguments = definition.args
    if arguments.vararg or arguments.kwarg or arguments.kwonlyargs:
        raise UntranslatableError
    names = [each.arg for each in (*arguments.posonlyargs, *arguments.args)]
    translator = _Translator(function, (*callers, function))
    module: Any = ast.parse(f"def step({', '.join(names)}): pass")
    body = module.body[0].body = [translator.visit(each) for each in _body(definition)]
    _assigned_after(body, set(names), set(function.__code__.co_varnames))
    exec(compile(ast.fix_missing_locations(module), "<step function>", "exec"), translator.scope)
    step = translator.scope["step"]
    step.__defaults__ = tuple(map(_constant, function.__defaults__ or ())) or None
    options = NOT_CALLED_FROM_PYTHON | NOT_CALLED_FROM_C
    return numba.njit(step, boundscheck=True, forceinline=True, **options)


def _definition(function: types.FunctionType) -> ast.FunctionDef | ast.Lambda:
    """The function's syntax tree, provided that its file still holds what is running."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename, function.__globals__)))
        whole = compile(tree, code.co_filename, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        raise UntranslatableError from None
    line = code.co_firstlineno
    codes = [each for each in _nested(whole) if each.co_firstlineno == line and each is not whole]
    found = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda) and node.lineno == line
    ]
    if len(found) != 1 or len(codes) != 1 or _essence(codes[0]) != _essence(code):
        raise UntranslatableError
    return found[0]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _nested(each)


def _essence(code: types.CodeType) -> tuple[Any, ...]:
    return code.co_code, repr(code.co_consts), code.co_names, code.co_varnames, code.co_freevars


def _body(definition: ast.FunctionDef | ast.Lambda) -> list[ast.stmt]:
    if isinstance(definition, ast.Lambda):
        return [ast.Return(definition.body)]
    return definition.body[1:] if ast.get_docstring(definition) else definition.body


def _constant(value: Any) -> Any:
    """A value that means the same to Numba."""
    if isinstance(value, tuple):
        for each in value:
            _constant(each)
        return value
    if type(value) is np.ndarray:
        is_exact = value.dtype == float or (value.dtype == np.int64 and _is_small(value))
    else:
        is_exact = value is None or type(value) in (bool, float, np.float64)
        is_exact |= type(value) in (int, np.int64) and _is_small(value)
    if not is_exact:
        raise UntranslatableError
    return value


def _is_small(whole: Any) -> bool:
    return bool(np.all(abs(whole) < checked_math.EXACT))


def _assigned_after(body: list[Any], known: set[str], variables: set[str]) -> set[str]:
    """The variables that surely have a value after these statements: all, if none is reached.

    Numba reads a variable that was never set as some number, so that must be ruled out.
    """
    for statement in body:
        is_compound = isinstance(statement, ast.If | ast.For)
        head = getattr(statement, "test", None) or statement.iter if is_compound else statement
        if _names(head, ast.Load) & variables - known:
            raise UntranslatableError
        if isinstance(statement, ast.If):
            branches = statement.body, statement.orelse
            known = set.intersection(
                *(_assigned_after(each, known, variables) for each in branches)
            )
        elif isinstance(statement, ast.For):  # which may not run at all
            _assigned_after(statement.body, known | _names(statement.target, ast.Store), variables)
        elif isinstance(statement, ast.Return | ast.Raise | ast.Break | ast.Continue):
            return variables
        else:
            known = known | _names(statement, ast.Store)
    return known


def _names(tree: ast.AST, use: type) -> set[str]:
    nodes = ast.walk(tree)
    return {each.id for each in nodes if isinstance(each, ast.Name) and isinstance(each.ctx, use)}


class _Translator(ast.NodeTransformer):
    """Rewrites a function's statements. `scope` collects the values that the result refers to."""

    def __init__(self, function: types.FunctionType, callers: tuple[Any, ...]) -> None:
        self._callers = callers
        self._variables = set(function.__code__.co_varnames)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        closure = dict(zip(function.__code__.co_freevars, cells, strict=True))
        self._outer = vars(builtins) | function.__globals__ | closure
        self._loops = 0
        self.scope: dict[str, Any] = {"__name__": __name__}

    def generic_visit(self, node: ast.AST) -> Any:
        if not isinstance(node, _PLAIN):
            raise UntranslatableError
        return super().generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> Any:
        _constant(node.value)
        return node

    def visit_Name(self, node: ast.Name) -> Any:
        return node if node.id in self._variables else self._bound(_constant(self.value_of(node)))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return self._bound(_constant(self.value_of(node)))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        if not isinstance(node.ctx, ast.Load):
            raise UntranslatableError
        return super().generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return self.visit(ast.Assign([node.target], node.value)) if node.value else ast.Pass()

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        before = copy.copy(node.target)
        before.ctx = ast.Load()
        return self.visit(ast.Assign([node.target], ast.BinOp(before, node.op, node.value)))

    def visit_Raise(self, node: ast.Raise) -> Any:
        return ast.Raise(self._bound(ValueError))  # Python will raise the real one

    def visit_Assert(self, node: ast.Assert) -> Any:
        return self.visit(ast.If(node.test, [ast.Pass()], [ast.Raise()]))

    def visit_For(self, node: ast.For) -> Any:
        if node.orelse:
            raise UntranslatableError
        self._loops += 1
        super().generic_visit(node)
        self._loops -= 1
        return node

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        left = self.visit(node.left)
        right = self.visit(node.right)
        if isinstance(node.op, ast.Mult):
            return self._call(checked_math.product, left, right)
        if isinstance(node.op, ast.Pow):
            return self._call(checked_math.power, left, right)
        if isinstance(node.op, ast.FloorDiv | ast.Mod):
            left = self._call(checked_math.bounded, left)
        result = ast.BinOp(left, self.visit(node.op), right)
        return self._call(checked_math.unwrapped, result) if self._loops else result

    def visit_Call(self, node: ast.Call) -> Any:
        function = self.value_of(node.func)
        arguments = list(map(self.visit, node.args))
        if isinstance(function, types.FunctionType) or is_jitted(function):
            callee = self._bound(_translated(function, self._callers))
            return ast.Call(callee, arguments, list(map(self.visit, node.keywords)))
        if node.keywords or any(isinstance(each, ast.Starred) for each in arguments):
            raise UntranslatableError
        if len(arguments) == 1 and function in checked_math.UNARY:
            return self._call(checked_math.UNARY[function], *arguments)
        if len(arguments) > 1 and function in checked_math.FOLDED:
            result, *others = arguments
            for other in others:
                result = self._call(checked_math.FOLDED[function], result, other)
            return result
        if function is range or (len(arguments) == 2 and function in (np.minimum, np.maximum)):
            return self._call(function, *arguments)
        raise UntranslatableError

    def value_of(self, node: ast.expr) -> Any:
        """What a global name refers to, or a module's attribute."""
        if isinstance(node, ast.Name) and node.id not in self._variables and node.id in self._outer:
            return self._outer[node.id]
        if isinstance(node, ast.Attribute):
            owner = self.value_of(node.value)
            if isinstance(owner, types.ModuleType) and hasattr(owner, node.attr):
                return getattr(owner, node.attr)
        raise UntranslatableError

    def _bound(self, value: Any) -> ast.Name:
        name = f"__constant_{len(self.scope)}"
        self.scope[name] = value
        return ast.Name(name, ast.Load())

    def _call(self, function: Any, *arguments: ast.expr) -> ast.Call:
        return ast.Call(self._bound(function), list(arguments), [])
