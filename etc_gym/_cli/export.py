"""``etc-gym export``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from etc_gym._base import files, validation
from etc_gym._console import ProblemOptions, shell
from etc_gym._deploy.firmware import MARK, Header, designs
from etc_gym._interface import find_task, summaries, text
from etc_gym._oracle import criterion
from etc_gym._plants import plant_notes
from etc_gym._sizing import advise


@dataclass(frozen=True, kw_only=True)
class Export(ProblemOptions):
    """Write the filter, the trigger and the optimal policy as one C99 header."""

    out: Path = Path("etc_policy.h")
    """The header's file."""
    precision: Literal["float", "double"] = "float"
    """The C type of its numbers."""
    prefix: str = "etc"
    """What its names begin with."""
    max_bytes: int | None = None
    """Take the best policy whose constants fit in this much flash, and list what each size costs."""

    def execute(self) -> None:
        files.check_own(self.out, MARK)
        problem = self.problem()
        headers = (Header(problem, each, self.precision, self.prefix) for each in designs(problem))
        ladder = [next(headers)] if self.max_bytes is None else _worthwhile(list(headers))
        most = validation.whole_number(
            "--max-bytes", ladder[0].sizes.flash if self.max_bytes is None else self.max_bytes, 0
        )
        if not (fitting := [each for each in ladder if each.sizes.flash <= most]):
            raise ValueError(f"the filter and one threshold take {ladder[0].sizes.flash:,} bytes; raise --max-bytes")
        header, advice = fitting[-1], advise(problem)
        (name, figures), sizes = (header.design.name, header.design.figures), header.sizes
        about = {
            key.title(): note
            for key, note in plant_notes(
                self.plant or find_task(self.env or "DoubleIntegrator")[1].settings.get("plant", "double-integrator")
            ).items()
        }
        about["Problem"] = summaries.describe(problem)
        about["Policy"] = f"{name}, with the exact cost {criterion(figures):.7g} and the rate {figures.rate:.5g}"
        files.write_text(self.out, header.text(about))
        for warning in header.warnings:
            shell.caution(warning)
        if self.json:
            report = {"sizes": list(map(_described, ladder)), "advice": [vars(each) for each in advice]}
            shell.show_json(
                _described(header) | report | {"largest_output": header.largest_output, "header": str(self.out)}
            )
            return
        shell.say(about["Problem"])
        shell.show_table(["policy", "flash, bytes", "cost", "gap", "score"], map(_cells, ladder), bold=[name])
        shell.say(f"The header holds {name}. Its constants take {sizes.flash:,} bytes of flash, beside the code.")
        shell.say(
            f"RAM: {sizes.sensor_ram:,} bytes on the sensor and {sizes.receiver_ram:,} on the receiver, and "
            f"{sizes.stack:,} of stack for a step's arrays."
        )
        shell.say(f"In {self.precision}, the outputs must stay below about {header.largest_output:.2g}.")
        for line in summaries.advice_lines(problem, advice):
            shell.say(line)
        shell.say(f"Header: {self.out}")


def _worthwhile(headers: list[Header]) -> list[Header]:
    """From the smallest up, each that costs less than all before it."""
    kept: list[Header] = []
    for each in sorted(headers, key=lambda each: (each.sizes.flash, criterion(each.design.figures))):
        if not kept or criterion(each.design.figures) < criterion(kept[-1].design.figures) * (1 - 1e-9):
            kept.append(each)
    return kept


def _described(header: Header) -> dict[str, object]:
    sizes = {f"{key}_bytes": value for key, value in header.sizes._asdict().items()}
    return {"policy": header.design.name, **vars(header.design.figures), **sizes}


def _cells(header: Header) -> list[str]:
    figures = header.design.figures
    shown = (f"{criterion(figures):.7g}", text.percent(figures.gap), text.score(figures.score))
    return [header.design.name, f"{header.sizes.flash:,}", *shown]
