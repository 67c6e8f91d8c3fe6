"""What a section of a report is, and how the sections' findings make one verdict."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from itertools import takewhile
from typing import Literal, NamedTuple

from ._blocks import Block, Code, UnlessAdvised
from ._figures import Figures
from ._inputs import ReportInputs

Tone = Literal["good", "caution", "bad"]
Records = Sequence[Mapping[str, object]]


class Severity(IntEnum):
    """The kinds of finding, from the mildest to the gravest."""

    NO_ALARM = auto()
    TEST_AGREES = auto()
    CAVEAT = auto()
    PROMISE = auto()  #: nothing is wrong, so the verdict states what is promised
    UNEVEN_ERRORS = auto()
    WIDENED = auto()
    SAME_GROUPS = auto()
    WEAK_SEGMENT = auto()
    DOUBTFUL_RISK = auto()
    GROWING_ERRORS = auto()
    FLAGGED_SERIES = auto()
    ALARM = auto()
    REJECTED = auto()
    ZERO_WIDTH = auto()
    SHORTFALL = auto()
    INFINITE = auto()


class Verdict(NamedTuple):
    """What a report concludes and advises if this is its gravest finding."""

    severity: Severity
    tone: Tone
    text: str
    advice: str
    code: str | None = None
    cost: float | None = None  #: the coverage that the finding loses, if that is known


class Remark(NamedTuple):
    """A sentence on a finding, which is added to the verdict of another finding."""

    severity: Severity
    text: str
    advice: str = ""
    #: The gravest verdict that it is added to. By default that is any on usable intervals.
    up_to: Severity = Severity.SHORTFALL


Finding = Verdict | Remark


def caveat(text: str) -> Remark:
    """Return a limit of the promise, for the verdicts that state the promise."""
    return Remark(Severity.CAVEAT, text, up_to=Severity.DOUBTFUL_RISK)


def overall_verdict(findings: Sequence[Finding]) -> Verdict:
    """Return the gravest verdict, followed by the remarks on the other findings.

    Among findings whose cost in coverage is known, the costliest counts as the gravest.
    A remark of the verdict's own severity is left out, since the verdict has said it.
    """
    ranked = sorted(findings, key=lambda finding: -finding.severity)
    verdicts = [each for each in ranked if isinstance(each, Verdict)]
    costed = takewhile(lambda each: each.cost is not None, verdicts)
    verdict = max(costed, key=lambda each: each.cost or 0.0, default=verdicts[0])
    said: list[Finding] = [verdict]
    for remark in (each for each in ranked if isinstance(each, Remark)):
        if remark.severity != verdict.severity and verdict.severity <= remark.up_to:
            said.append(remark)
    return verdict._replace(
        text=" ".join(each.text for each in said),
        advice=" ".join(each.advice for each in said if each.advice),
    )


@dataclass(frozen=True, kw_only=True)
class Section:
    """One topic of a report. Only `compute` sees the model; all else reads the figures.

    Attributes
    ----------
    compute : callable, optional
        Adds the section's figures to those of the sections before it.
    write : callable
        Yields the section's blocks, headings included, or none if it has nothing to say.
    judge : callable, optional
        Yields the section's findings. It is also given the promise of the intervals as a
        clause, such as "coverage is 90% or more, except with a chance of 9.3%."
    tables : dict
        For each of its tables in `CoverageReport.to_frame`, what returns the records.
    """

    compute: Callable[[ReportInputs, Figures], None] | None = None
    write: Callable[[Figures], Iterable[Block | UnlessAdvised]]
    judge: Callable[[Figures, str], Iterable[Finding]] | None = None
    tables: Mapping[str, Callable[[Figures], Records]] = field(default_factory=dict)


class Document(NamedTuple):
    """A whole report in words, ready to be rendered."""

    title: str
    opening: list[str]  #: paragraphs on what is predicted, and what an interval means
    verdict: Verdict
    body: list[Block]  #: for any reader
    details: list[Block]  #: for a statistician


def _for_inner_model(code: str, first: str) -> str:
    """Return advice for the ``regressor`` and the ``X_prepared`` that a `first` line names.

    The regressor is changed in its place, so the user's own ``model`` follows.
    """
    lines = [
        re.sub(r"\bX\b", "X_prepared", f"regressor{line.removeprefix('model')}")
        if line.startswith("model.")
        else line
        for line in code.splitlines()
    ]
    return "\n".join([first, *lines])


class Outline(NamedTuple):
    """What the report on one kind of model consists of."""

    opening: Callable[[Figures], list[str]]  #: the title, then the first paragraphs
    promise: Callable[[Figures], str]
    body: list[Section]
    details: list[Section]

    @property
    def sections(self) -> list[Section]:
        """All the sections, in the order in which they are computed and read."""
        return self.body + self.details

    def verdict(self, data: Figures) -> Verdict:
        """Return the conclusion from the findings of all the sections."""
        promise = self.promise(data)
        judges = [section.judge for section in self.sections if section.judge]
        return overall_verdict([each for judge in judges for each in judge(data, promise)])

    def document(self, data: Figures) -> Document:
        """Return the report in words."""
        (title, *opening), verdict = self.opening(data), self.verdict(data)

        def written(sections: list[Section]) -> list[Block]:
            blocks: list[Block] = []
            for block in (each for section in sections for each in section.write(data)):
                if not isinstance(block, UnlessAdvised):
                    blocks.append(block)
                elif block.advice not in verdict.advice and block.advice != verdict.code:
                    blocks += block.blocks
            return blocks

        body, details = written(self.body), written(self.details)
        if first := data.get("unwrapping"):
            body, details = (
                [
                    Code(_for_inner_model(each.text, first))
                    if isinstance(each, Code)
                    else each
                    for each in blocks
                ]
                for blocks in (body, details)
            )
            verdict = verdict._replace(
                code=verdict.code and _for_inner_model(verdict.code, first)
            )
        return Document(title, opening, verdict, body, details)
