"""`python -m dbcp_cli` is the `dbcp` command."""

from dbcp_cli.cli.main import run

if __name__ == "__main__":
    run()
