"""`python -m studies` is the `asmpc` command, for where scripts are not on the PATH."""

from studies.cli.commands import app

if __name__ == "__main__":
    app(prog_name="asmpc")
