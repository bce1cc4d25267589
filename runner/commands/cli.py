"""The `ccpso` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import contextlib
import io
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Annotated, Literal

import cyclopts
from cyclopts import Parameter

from runner import __version__

app = cyclopts.App(
    name="ccpso",
    version=__version__,
    help="Run optimisation experiments and turn them into tables and figures. Start with `ccpso run quick`.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)

Folder = Annotated[str, Parameter(help="A results folder, or s3://bucket/prefix.")]


@app.command(sort_key=1)
def run(
    experiment: str,
    /,
    *,
    out: str | None = None,
    workers: int | None = None,
    address: str | None = None,
    dry_run: bool = False,
    algorithm: list[str] | None = None,
    function: list[str] | None = None,
    dimension: list[str] | None = None,
    seeds: str | None = None,
    budget: str | None = None,
) -> int:
    """Compute the runs that the results folder lacks, and print the table.

    Args:
        experiment: A built-in name (see `ccpso list`) or the path of a TOML file.
        out: A folder, or s3://bucket/prefix. The default is results/NAME.
        workers: Processes on this machine. The default is every usable core.
        address: The Ray cluster to use instead, such as auto.
        dry_run: Print the plan, and run and write nothing.
        algorithm: Replaces the file's algorithms. Repeat it for several.
        function: Replaces the file's functions. Repeat it for several.
        dimension: Replaces the file's dimensions. Repeat it for several.
        seeds: Runs per cell.
        budget: Evaluations per run, or a formula such as "5000*D".
    """
    from runner.commands import presenting, status
    from runner.driver import Driver
    from runner.progress import tell

    grid = {"algorithms": algorithm, "functions": function, "dimensions": dimension, "seeds": seeds, "budget": budget}
    driver = Driver.prepare(experiment, out, grid, tell)
    if dry_run:
        status.print_cells(driver.experiment, driver.rehearse().stored)
        return 0
    driver.abandon = lambda interrupt: os._exit(_interrupted(interrupt, sys.argv[1:]))
    failed = driver.run(workers, address)
    presenting.show(presenting.table(str(driver.store.folder)))
    if failed:
        folder = shlex.quote(str(driver.store.folder))
        tell(f"`ccpso status {folder}` lists the failures. Runs that left no result are tried again next time.")
    return int(failed > 0)


@app.command(name="status", sort_key=2)
def show_status(folder: Folder, /) -> None:
    """Count done, failed and missing runs in each cell, and give the causes of failures."""
    from runner.commands.status import print_status

    print_status(folder)


@app.command(sort_key=3)
def replay(folder: Folder, run_id: str, /) -> int:
    """Do one run again in this process, and compare it with the stored value. Runs any code stored with it.

    Args:
        run_id: From the run_id column or from `ccpso status`. Its first characters are enough.
    """
    from runner.commands.replay import replay_run

    return int(not replay_run(folder, run_id))


Algorithms = Annotated[
    list[str] | None, Parameter(help="Only this algorithm, sweep or pattern. Repeat it to set an order.")
]
Functions = Annotated[list[str] | None, Parameter(help="The same for functions.")]
Statistic = Annotated[Literal["mean", "median"], Parameter(help="Means with deviations, or medians with quartiles.")]
Pair = Annotated[
    tuple[str, str] | None,
    Parameter(help="Two algorithms for the p-value column. The second is the reference for all marks."),
]
Test = Annotated[
    Literal["welch", "ranksum", "signed-rank"], Parameter(help="Welch's test, or Wilcoxon's unpaired or paired one.")
]
Beside = Annotated[str | None, Parameter(help="A CSV file of another paper's figures, to quote beside these.")]


@app.command(sort_key=4)
def table(
    folder: Folder,
    /,
    *,
    format: Literal["text", "markdown", "csv", "latex"] = "text",
    algorithm: Algorithms = None,
    function: Functions = None,
    statistic: Statistic = "mean",
    compare: Pair = None,
    test: Test = "welch",
    at: str | None = None,
    published: bool = False,
    beside: Beside = None,
    target: float | None = None,
    time: bool = False,
) -> None:
    """Print means, standard deviations and tests.

    Args:
        format: CSV is long and in full precision.
        at: Give the table as it stood after this many evaluations.
        published: Put published figures beside ours where the setting matches.
        target: Give success rates and expected running times to this error instead.
        time: Give the seconds per run instead.
    """
    options = dict(locals())
    from runner.commands import presenting

    presenting.show(presenting.table(**options))


@app.command(sort_key=5)
def report(
    folder: Folder,
    /,
    *,
    algorithm: Algorithms = None,
    function: Functions = None,
    statistic: Statistic = "mean",
    compare: Pair = None,
    test: Test = "welch",
    beside: Beside = None,
) -> None:
    """Write FOLDER/report.html and FOLDER/figures/."""
    options = dict(locals())
    from runner.commands import presenting

    print(presenting.report(**options))


@app.command(sort_key=6)
def export(folder: Folder, target: str, /) -> None:
    """Write the runs in the IOHprofiler format.

    Args:
        target: A new or empty folder.
    """
    from runner.commands.exporting import write_export
    from runner.progress import tell
    from runner.storage.store import Store

    print(write_export(Store(folder, tell), target))


@app.command(sort_key=6.5)
def discard(folder: Folder, /, *, algorithm: list[str] | None = None, function: list[str] | None = None) -> None:
    """Set runs aside in FOLDER/discarded, so that the next run redoes them. Nothing is deleted.

    Args:
        algorithm: Only this algorithm's runs. Repeat it for several.
        function: Only the runs on this function. Repeat it for several.
    """
    from experiments.wording import counted
    from runner.progress import tell
    from runner.storage import discarding
    from runner.storage.store import Store

    store = Store(folder, tell)
    count = counted(discarding.discard(store, algorithm, function), "run")
    print(f"Set aside {count} in {store.folder}/discarded. The next `ccpso run` redoes those that its experiment has.")


@app.command(name="list", sort_key=7)
def list_built_ins() -> None:
    """List the algorithms with their parameters, the functions and the built-in experiments."""
    from runner.commands.listing import listing

    print(listing())


@app.command(sort_key=8)
def show(experiment: str, /) -> None:
    """Print a built-in experiment's file, to start one's own from.

    Args:
        experiment: A name from `ccpso list`.
    """
    from algorithms.names import choose
    from experiments import catalog, errors

    with errors.at("show"):
        path = catalog.BUILT_IN[choose(experiment, catalog.BUILT_IN, "built-in experiment")]
    print(path.read_text(encoding="utf-8"), end="")


def call(arguments: Sequence[str]) -> int:
    """The exit status: 0 done, 1 some runs failed, 2 bad input, 130 interrupted."""
    try:
        status = app(list(arguments), exit_on_error=False)
        sys.stdout.flush()
        return int(status or 0)
    except cyclopts.CycloptsError:
        return 2
    except KeyboardInterrupt as interrupt:
        return _interrupted(interrupt, arguments)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        from experiments.errors import InputError
        from runner.errors import RunError

        if not isinstance(error, InputError | RunError):
            raise
        return _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)


def _interrupted(interrupt: KeyboardInterrupt, arguments: Sequence[str]) -> int:
    resume = f" To resume: ccpso {shlex.join(arguments)}" if "run" in arguments[:1] else ""
    return _fail(f"{str(interrupt) or 'Interrupted.'}{resume}", 130)


def _fail(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)
    return status


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(call(sys.argv[1:]))
