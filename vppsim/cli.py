"""The command line. Exit status: 0 done, 2 bad input, 1 a failed run."""

import io
import os
import sys
import traceback
from typing import Annotated

import typer

from sim.basics.errors import InputError, VppsimError
from vppsim.commands import bid, check, compare, explain, forecast, init, plan, read, report, run, size, sweep

app = typer.Typer(
    help="Simulate a virtual power plant's forecasts, bids, dispatch and settlement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    run.run,
    run.optimum,
    bid.bid,
    explain.explain,
    compare.compare,
    sweep.sweep,
    size.size,
    forecast.forecast,
    plan.plan,
    read.read,
    init.init,
    check.check,
    report.report,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        import vppsim

        print(f"vppsim {vppsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _users_frames(error: BaseException) -> str:
    """Where in the user's own files an error arose."""
    from scenarios.user_code import is_user_module

    while error.__cause__:
        error = error.__cause__
    frames = traceback.walk_tb(error.__traceback__)
    own = [(f, line) for f, line in frames if is_user_module(f.f_globals.get("__name__", ""))]
    return "".join(
        f"\n  at {f.f_code.co_filename}, line {line}, in {f.f_code.co_name}" for f, line in own[-5:]
    )


def run_app() -> None:
    try:
        app(prog_name="vppsim")
    except VppsimError as error:
        print(f"Error: {error}{_users_frames(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def main() -> None:
    # Set before numpy loads: idle BLAS threads only slow small matrices down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not crash a plain-ASCII terminal
    run_app()
