"""The planetary-nav command."""

from nav_nodes.threads import use_one_blas_thread


def main() -> None:
    use_one_blas_thread()
    from nav_nodes.cli.commands import run_command_line

    run_command_line()
