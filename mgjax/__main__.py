"""The `mgjax` command. A script that wants the command line calls `mgjax.cli.main` instead."""

import gc

from mgjax.runtime.loaded_code import stock_command


def command() -> None:
    """Run the command line on mgjax's own code alone, whose traces can therefore be kept."""
    # Importing and tracing make many lasting objects, which the collector would walk too often.
    gc.set_threshold(100_000)
    with stock_command():
        from mgjax.cli import main
        from mgjax.cli.output import exit_on_ctrl_c

        exit_on_ctrl_c()
        main()


if __name__ == "__main__":
    command()
