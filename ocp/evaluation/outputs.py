"""From what a part returns to the rows that the solvers impose.

An equality must vanish, and any other row must not be negative. Two things that are not smooth are rewritten:

    t = |x|                      becomes an unknown t, with the rows t + x >= 0 and t - x >= 0
    least margin of a path >= 0  has no row here, since the path is imposed at its own nodes
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from ocp.errors import InputError
from ocp.statement.protocols import Part
from ocp.vocabulary.guard import refuse_buried_comparisons
from ocp.vocabulary.margins import as_expression, margins, vanishing
from ocp.vocabulary.symbols import Absolute, Path, Reading, Variable, stack

Read = Reading | Variable | Absolute | Path  # Anything that a part reads through a symbol of its own


class Block(NamedTuple):
    """A column of expressions, and whether they must vanish."""

    expression: Expression
    is_equality: bool


def equality_flags(blocks: list[Block]) -> Array:
    """For each row of some blocks, whether it must vanish."""
    return np.array([block.is_equality for block in blocks for _ in range(block.expression.numel())], dtype=bool)


def symbols_in(expressions: list[Expression]) -> set[int]:
    """The hashes of the symbols that some expressions depend on. A set cannot hold symbols themselves."""
    return {hash(symbol) for symbol in ca.symvar(stack(expressions))}


def arguments_of(read: Read) -> list[Expression]:
    """The expressions whose values are needed before something can be read."""
    if isinstance(read, Path):
        return [read.span, read.closure]
    if isinstance(read, Absolute):
        return [read.argument]
    if isinstance(read, Reading) and read.anomaly is not None:
        return [read.anomaly]
    return []


def reported_blocks(part: Part, result: Any) -> list[Block]:
    """The `result` that a part returned, checked and as blocks."""
    is_users = part.structure is None and part.imposed
    if part.role in ("constraint", "start", "reading"):
        pairs = margins(part.name, result, checked=is_users and part.role == "constraint")
        return [Block(expression, is_equality) for expression, is_equality in pairs]
    expression = as_expression(part.name, result)
    if is_users:
        refuse_buried_comparisons(part.name, expression)
    if part.role == "cost" and expression.numel() != 1:
        raise InputError(part.name, "a cost must be a single number; sum its parts")
    return [Block(expression, is_equality=part.role == "target")]


def needed_reads(reads: list[Read], blocks: list[Block]) -> list[Read]:
    """The reads that some blocks depend on, in their order. Every variable is kept, so that the plan reports it."""
    used = symbols_in([block.expression for block in blocks])
    needed = []
    for read in reversed(reads):
        if hash(read.symbol) in used or isinstance(read, Variable):
            used |= symbols_in(arguments_of(read))
            needed.append(read)
    return needed[::-1]


def imposed_paths(blocks: list[Block], reads: list[Read]) -> set[int]:
    """The hashes of the paths that are returned as inequalities just as they are, and used nowhere else."""
    paths = {hash(read.symbol) for read in reads if isinstance(read, Path)}
    returned = paths & {hash(block.expression) for block in blocks}
    other_uses = [block.expression for block in blocks if block.is_equality or hash(block.expression) not in paths]
    for read in reads:
        other_uses += arguments_of(read)
    return returned - symbols_in(other_uses)


def required_blocks(blocks: list[Block], reads: list[Read], imposed: set[int]) -> list[Block]:
    """The rows for the solvers: the blocks that are not `imposed` paths, and the epigraphs of absolute values."""
    required = []
    for block in blocks:
        if hash(block.expression) in imposed:
            continue
        if block.is_equality:
            required.append(Block(vanishing(block.expression), is_equality=True))
        else:
            required.append(block)
    for read in reads:
        if isinstance(read, Absolute):
            required += [Block(read.symbol + sign * read.argument, is_equality=False) for sign in (1, -1)]
    return required
