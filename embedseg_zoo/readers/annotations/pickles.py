"""Describe what a pickle would build, and build none of it.

A pickle is a program for a small stack machine, and loading it may call any function. Here its instructions are
only read. Numbers, text, lists, tuples and dictionaries come out as themselves. Where the program would import or
call something, there is a `Name` or a `Call` that says so, and nothing is imported or called.
"""

import pickletools
from dataclasses import dataclass
from typing import Any

MAX_INSTRUCTIONS = 1_000_000  # an array takes about 30, whatever its size

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_REMEMBER = ("PUT", "BINPUT", "LONG_BINPUT")
_RECALL = ("GET", "BINGET", "LONG_BINGET")
_TUPLES = ("EMPTY_TUPLE", "TUPLE", "TUPLE1", "TUPLE2", "TUPLE3")


@dataclass(frozen=True, eq=False)
class Name:
    """A class or function that the pickle would import."""

    module: Any
    name: Any


@dataclass(eq=False)
class Call:
    """What the pickle would get by calling `function`, and would then give the `state`."""

    function: Any
    arguments: Any
    state: Any = None


class Opaque:
    """Anything else, such as a set."""


def describe(file: Any) -> Any:
    """The pickle at the position of a binary file. Raises ValueError if it is damaged or too long."""
    machine = _Machine()
    try:
        for count, (opcode, argument, _) in enumerate(pickletools.genops(file)):
            if count > MAX_INSTRUCTIONS:
                raise ValueError(f"its pickle is over the limit of {MAX_INSTRUCTIONS:,} instructions")
            if opcode.name != "STOP":
                machine.follow(opcode, argument)
        return machine.stack[-1]
    except LookupError:
        raise ValueError("its pickle refers to something that it does not hold") from None


class _Machine:
    def __init__(self) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}

    def follow(self, opcode: pickletools.OpcodeInfo, argument: Any) -> None:
        if opcode.name == "MARK":
            self._marks.append(len(self.stack))
        elif opcode.name == "MEMOIZE":
            self._memo[len(self._memo)] = self.stack[-1]
        elif opcode.name in _REMEMBER:
            self._memo[argument] = self.stack[-1]
        elif opcode.name in _RECALL:
            self.stack.append(self._memo[argument])
        else:
            operands = self._take_operands(opcode)
            self.stack += [_result(opcode, argument, operands)] * len(opcode.stack_after)

    def _take_operands(self, opcode: pickletools.OpcodeInfo) -> list[Any]:
        """An instruction takes a fixed number of values, and perhaps all those above the last mark."""
        if pickletools.markobject in opcode.stack_before:
            start = self._marks.pop() - opcode.stack_before.index(pickletools.markobject)
        else:
            start = len(self.stack) - len(opcode.stack_before)
        if start < 0:
            raise IndexError
        operands = self.stack[start:]
        del self.stack[start:]
        return operands


def _result(opcode: pickletools.OpcodeInfo, argument: Any, operands: list[Any]) -> Any:
    """What stands for the value that an instruction leaves on the stack."""
    match opcode.name, operands:
        case "GLOBAL", _:
            module, _, name = argument.partition(" ")
            return Name(module, name)
        case "STACK_GLOBAL", [module, name]:
            return Name(module, name)
        case "REDUCE", [function, arguments]:
            return Call(function, arguments)
        case "BUILD", [Call() as call, state]:
            call.state = state
            return call
        case "APPEND" | "APPENDS", [list() as target, *items]:
            target += items
            return target
        case "SETITEM" | "SETITEMS", [dict() as target, *items]:
            # Other keys are left out, because hashing a nest of tuples can take for ever.
            entries = zip(items[::2], items[1::2], strict=True)
            target.update((key, value) for key, value in entries if isinstance(key, str))
            return target
    return _plain_value(opcode.name, argument, operands)


def _plain_value(instruction: str, argument: Any, operands: list[Any]) -> Any:
    if instruction in _TUPLES:
        return tuple(operands)
    if instruction == "EMPTY_LIST":
        return []
    if instruction == "EMPTY_DICT":
        return {}
    is_literal = argument is not None and not operands
    return argument if is_literal else _CONSTANTS.get(instruction, Opaque())
