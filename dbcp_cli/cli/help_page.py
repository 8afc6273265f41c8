"""`-h` is the main options on one screen, and `--help` is all of them in sections."""

from typing import Any

import click

_SECTIONS = {
    "Limits": "max_island_imbalance max_size_ratio max_loading voltage_range minimize",
    "Constraints": "keep_transformers constraints",
    "Snapshots": "columns cover max_plans at",
    "Simulation and power flow": "grid_forming load_model fault coherent frequency max_ramp",
    "Base case": "dispatch load_scale component weights balance",
    "Search": "method effort time_limit seed alternatives verbose",
    "Input": "input_format nodes",
}
"""The options that are not named here are the main ones."""
_COLUMN = 22
"""The width of the column of flags, which holds the longest of the main options."""


class Sectioned(click.Command):
    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["--help"]

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), _BRIEF]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in self._sections(ctx).items():
            _write(formatter, title, rows)

    def brief(self, ctx: click.Context) -> str:
        """Build the text of `-h`: two examples, and one sentence for the command and each main
        option.
        """
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(_first_sentence(self.help or ""))
            formatter.write_paragraph()
            examples = [line.strip() for line in (self.help or "").splitlines()]
            for line in [line for line in examples if line.startswith("dbcp ")][:2]:
                formatter.write_text(line)
        rows = self._sections(ctx)["Main options"]
        _write(formatter, "Main options", [(flag, _first_sentence(text)) for flag, text in rows])
        return formatter.getvalue().rstrip()

    def _sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        options = (one for one in self.params if isinstance(one, click.Option))
        records = {one.name: row for one in options if (row := one.get_help_record(ctx))}
        records["help"] = "-h, --help", "Show the main options, or with --help all of them."
        sections = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in _SECTIONS.items()
        }
        return {"Main options": list(records.values())} | sections


def _first_sentence(text: str) -> str:
    return " ".join(text.split()).partition(". ")[0].removesuffix(".") + "."


def _write(formatter: click.HelpFormatter, title: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(title):
            formatter.write_dl([(flag.ljust(_COLUMN), text) for flag, text in rows], _COLUMN)


def _show_brief(ctx: click.Context, _: Any, wanted: bool) -> None:
    if wanted and isinstance(ctx.command, Sectioned):
        click.echo(ctx.command.brief(ctx))
        ctx.exit()


_BRIEF = click.Option(
    ["-h"], is_flag=True, is_eager=True, expose_value=False, hidden=True, callback=_show_brief
)
