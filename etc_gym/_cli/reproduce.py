"""``etc-gym reproduce``."""

from dataclasses import dataclass
from pathlib import Path

from etc_gym._base import files, validation
from etc_gym._console import shell
from etc_gym._interface import text
from etc_gym._paper import data

_NOTES = """The paper's J* leaves out tr P̄/(1−α), while its H* includes tr P̄. With that put back, its costs differ a
little from the exact ones, for no known reason. Its threshold at κ = 35, age 5 is a near tie with the exact one.
Its column for age 6 is left out: at age M the sensor sends whatever the threshold."""


@dataclass(frozen=True, kw_only=True)
class Reproduce:
    """Recompute the paper's table and five figures, as pictures and CSV."""

    out: Path = Path("reproduction")
    """The folder to write to."""
    seed: int = 0
    """The seed of the simulations in figures 2 and 5."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        from etc_gym._base import plotting
        from etc_gym._paper import pictures

        seed = validation.whole_number("seed", self.seed, 0)
        table, losses = data.table(), data.bound_loss()
        bound_loss: data.Rows = [{"task": task, "gap": each.gap, "score": each.score} for task, each in losses.items()]
        outputs = {
            "table": (table, pictures.table),
            "figure1_rate": (data.rate_by_kappa(), pictures.rate_by_kappa),
            "figure2_convergence": (data.convergence(seed), pictures.convergence),
            "figure3_max_age": (data.cost_by_max_age(), pictures.cost_by_max_age),
            "figure4_spacing": (data.cost_by_spacing(), pictures.cost_by_spacing),
            "figure5_fixed": (data.against_fixed(seed), pictures.against_fixed),
            "bound_tightness": (data.bound_tightness(), pictures.bound_tightness),
            "bound_loss": (bound_loss, None),
        }
        for name, (rows, draw) in outputs.items():
            files.write_csv(self.out / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
            if draw:
                plotting.save(draw(rows), self.out / f"{name}.png")
        if self.json:
            shell.show_json({"table": table, "bound_loss": bound_loss, "out": str(self.out)})
            return
        shell.show_table(["quantity", "κ", "printed", "computed", "difference"], map(pictures.table_cells, table))
        shell.say(_NOTES)
        shell.show_table(
            ["minimising Theorem 3's bound", "gap", "score"],
            ([task, text.percent(each.gap), text.score(each.score)] for task, each in losses.items()),
        )
        shell.say(f"Pictures and CSV: {self.out}")
