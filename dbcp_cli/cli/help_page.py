"""`--help` in sections, with the few options that most people need first."""

import click

_SECTIONS = {
    "Limits": "max_island_imbalance max_size_ratio",
    "Constraints": "keep keep_transformers outages constraints",
    "Simulation and power flow": "load_model fault coherent frequency max_ramp",
    "What is balanced": "dispatch load_scale component weights balance",
    "Search": "method effort time_limit seed alternatives",
    "Input": "input_format nodes",
}
"""The options that are not named here come first."""
_COLUMN = 26


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (one for one in self.get_params(ctx) if isinstance(one, click.Option))
        records = {one.name: row for one in options if (row := one.get_help_record(ctx))}
        sections = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in _SECTIONS.items()
        }
        for title, rows in ({"Main options": list(records.values())} | sections).items():
            if aligned := [(flag.ljust(_COLUMN), text) for flag, text in rows]:
                with formatter.section(title):
                    formatter.write_dl(aligned, _COLUMN)
