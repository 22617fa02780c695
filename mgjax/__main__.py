"""The `mgjax` command. A script that wants the command line calls `mgjax.cli.main` instead."""

from mgjax.loaded_code import stock_command


def command() -> None:
    """Run the command line on mgjax's own code alone, whose traces can therefore be kept."""
    with stock_command():
        from mgjax.cli import main

        main()


if __name__ == "__main__":
    command()
