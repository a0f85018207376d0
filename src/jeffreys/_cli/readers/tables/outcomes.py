"""The two outcomes of a sign: lines are left out with a note, or the command stops."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jeffreys._utils.types import Array

Describe = Callable[[list[int]], str]  # It names some lines in a message.


class Action(Enum):
    LEAVE_OUT = auto()
    ASK = auto()
    ASK_FOR_MORE = auto()  # Other lines than these are no data either, and only the user knows.


class Finding(NamedTuple):
    lines: list[int]
    what: str
    action: Action = Action.ASK


def are_certain(findings: list[Finding]) -> bool:
    return all(finding.action is Action.LEAVE_OUT for finding in findings)


def lines_of(findings: list[Finding]) -> list[int]:
    return sorted({line for finding in findings for line in finding.lines})


def left_out(
    findings: list[Finding], count: int, describe: Describe, keep: str, notes: list[str]
) -> Array:
    """Return a mask of the certain findings, with a note for each. The flag `keep` prevents it."""
    gone = np.zeros(count, bool)
    for finding in findings:
        gone[finding.lines] = True
        notes.append(f"left out {describe(finding.lines)}, as {finding.what} ({keep} keeps all)")
    return gone


def question(findings: list[Finding], describe: Describe, leave_out: str, *others: str) -> str:
    """Say what is in doubt, and give the flags that leave it out and those of `others` readings."""
    faults = [f"{f.what}: {describe(f.lines)}" if f.lines else f.what for f in findings]
    if any(finding.action is Action.ASK_FOR_MORE for finding in findings):
        flag = leave_out.split()[0].partition("=")[0]
        advice = f"Other sums are hidden in it, so sort them out yourself with {flag}"
    else:
        advice = f"If all the rest is data, pass {leave_out}"
    return ". ".join([f"it has {'; and '.join(faults)}", advice, *others])
