"""`faircut inspect`: what a model holds, and how well it did on held-out cells."""

from faircut.internal import Imputer
from faircut_app.cli import flags


def inspect(model: flags.Model, json: flags.Json = False) -> None:
    """Show a model's columns, parameters and measured quality."""
    from faircut_app.cli.report import print_json, print_model
    from faircut_app.cli.terminal import results

    description = Imputer.open(model).describe()
    if json:
        print_json(description)
    else:
        with results() as console:
            print_model(console, str(model), description)
