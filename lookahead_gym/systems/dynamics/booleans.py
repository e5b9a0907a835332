"""Finding where a step function may add booleans, which NumPy and Numba do differently.

NumPy's ``True + True`` is True, and Python's and Numba's is 2. A comparison gives NumPy's as soon
as one side is a NumPy number, which compiled code cannot tell. So a function is compiled only if no
two truth values can meet in a sum.
"""

import ast
from collections.abc import Callable, Iterator, Sequence

import numpy as np

# Tells whether a constant, a global or a call's result may be a truth value, given whether any of
# the call's arguments may be.
IsTruth = Callable[[ast.expr, bool], bool]


def holds_a_truth_value(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(holds_a_truth_value, value))
    return isinstance(value, bool | np.bool)


class TruthValues:
    """The expressions of a function's `body` that may be, or hold, truth values.

    Args:
        parameters: Those of the function's parameters that may be.
    """

    def __init__(
        self, body: Sequence[ast.stmt], parameters: set[str], is_outer_truth: IsTruth
    ) -> None:
        self._nodes = [node for statement in body for node in ast.walk(statement)]
        self._variables = set(parameters)
        self._is_outer_truth = is_outer_truth
        while found := set(self._assigned_truths()) - self._variables:
            self._variables |= found

    @property
    def are_returned(self) -> bool:
        returns = (each.value for each in self._nodes if isinstance(each, ast.Return))
        return any(self.may_be(each) for each in returns if each)

    @property
    def meet(self) -> bool:
        """Whether two may be added or subtracted, or one negated. NumPy refuses the last two."""
        for node in self._nodes:
            if isinstance(node, ast.Call):
                self.may_be(node)  # which looks into the function that is called
                continue
            if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mult):
                operands = [node.left, node.right]
            elif isinstance(node, ast.AugAssign) and not isinstance(node.op, ast.Mult):
                operands = [node.target, node.value]
            elif isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
                operands = [node.operand]
            else:
                continue
            if all(map(self.may_be, operands)):
                return True
        return False

    def may_be(self, node: ast.expr) -> bool:
        match node:
            case ast.Compare() | ast.UnaryOp(op=ast.Not()):
                return True
            case ast.Name(id=name) if name in self._variables:
                return True
            case ast.BoolOp(values=parts) | ast.Tuple(elts=parts):
                return any(map(self.may_be, parts))
            case ast.IfExp(body=one, orelse=other):
                return self.may_be(one) or self.may_be(other)
            case ast.BinOp(left=one, right=other):
                return self.may_be(one) and self.may_be(other)
            case ast.Subscript(value=whole) | ast.Starred(value=whole):
                return self.may_be(whole)
            case ast.Call(args=arguments, keywords=keywords):
                given = [*arguments, *(each.value for each in keywords)]
                return self._is_outer_truth(node, any(map(self.may_be, given)))
        return self._is_outer_truth(node, False)

    def _assigned_truths(self) -> Iterator[str]:
        for node in self._nodes:
            match node:
                case ast.Assign(targets=targets, value=value):
                    pass
                case (
                    ast.AnnAssign(target=target, value=ast.expr() as value)
                    | ast.For(target=target, iter=value)
                ):
                    targets = [target]
                case _:
                    continue
            if self.may_be(value):
                names = (each for target in targets for each in ast.walk(target))
                yield from (each.id for each in names if isinstance(each, ast.Name))
