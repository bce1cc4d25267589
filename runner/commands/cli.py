"""The `ccpso` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import contextlib
import gc
import io
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import cyclopts
from cyclopts import Parameter

from runner import __version__
from runner.execution.interrupts import interrupting_on_sigterm

EXIT_DONE = 0
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""At Python's own 700, collecting garbage takes much of the time in which pandas, SciPy and Ray are imported."""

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
    shard: str | None = None,
    end_cluster: bool = False,
    dry_run: bool = False,
    pilot: bool = False,
    algorithm: list[str] | None = None,
    function: list[str] | None = None,
    dimension: list[str] | None = None,
    seeds: str | None = None,
    budget: str | None = None,
) -> int:
    """Compute the runs that the results folder lacks, and print the table.

    Args:
        experiment: A built-in name (see `ccpso list`), a TOML file, or a results folder, whose stored code is run.
        out: A folder, or s3://bucket/prefix. The default is results/NAME, or the results folder that is run.
        workers: Processes on this machine. The default is every usable core.
        address: The Ray cluster to use instead, such as auto.
        shard: K/N: compute only the Kth of N parts of the grid. The other parts may write to the folder meanwhile.
        end_cluster: On the head of a cluster on AWS: end the cluster afterwards, once the results are safe.
        dry_run: Print the plan with all parameters, and run and write nothing.
        pilot: A dry run that also times a few short runs, and gives the CPU hours and the size on disk.
        algorithm: Compute only this one of the file's algorithms, or another in their place. Repeat it for several.
        function: The same for functions.
        dimension: The same for dimensions.
        seeds: Runs per cell.
        budget: Evaluations per run, or a formula such as "5000*D".
    """
    from experiments.errors import InputError
    from runner.commands import presenting, status
    from runner.driver import Driver
    from runner.progress import tell
    from runner.sites.aws.driving import ending_cluster

    overrides = {
        "algorithms": algorithm,
        "functions": function,
        "dimensions": dimension,
        "seeds": seeds,
        "budget": budget,
    }
    driver = Driver.prepare(experiment, out, overrides, tell, shard)
    if dry_run or pilot:
        plan = driver.dry_run()
        status.print_settings(driver.experiment)
        status.print_cells(driver.experiment, plan.stored)
        if pilot:
            print(driver.pilot(plan, workers, address) if plan.to_do else "Pilot: there is nothing to do.")
        return EXIT_DONE
    driver.abandon = lambda interrupt: os._exit(_report_interrupt(interrupt, sys.argv[1:]))
    if shard and end_cluster:
        raise InputError("--end-cluster would end the other shards too; leave out one of it and --shard")
    with ending_cluster(tell) if end_cluster else contextlib.nullcontext():
        failed = driver.run(workers, address)
    folder = shlex.quote(str(driver.store.folder))
    if shard:
        tell(f"`ccpso status {folder}` and `ccpso table {folder}` show the runs of all shards.")
    else:
        presenting.show(presenting.table(str(driver.store.folder)))
    if failed:
        tell(f"`ccpso status {folder}` lists the failures. Runs that left no result are tried again next time.")
    return EXIT_FAILED if failed else EXIT_DONE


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

    return EXIT_DONE if replay_run(folder, run_id) else EXIT_FAILED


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
    Literal["welch", "ranksum", "signed-rank"] | None,
    Parameter(help="Welch's test, or Wilcoxon's unpaired or paired one. The default is the experiment's, or ranksum."),
]
Correction = Annotated[
    Literal["row", "table", "none"] | None,
    Parameter(help="The comparisons that Holm's correction runs over. The default is the experiment's, or row."),
]
Renames = Annotated[
    list[tuple[str, str]] | None,
    Parameter(help="A label, and the name to show for it, in which $...$ is mathematics. Repeat it for several."),
]
Beside = Annotated[str | None, Parameter(help="A CSV file of another paper's results, to quote beside these.")]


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
    test: Test = None,
    correction: Correction = None,
    rename: Renames = None,
    label: str | None = None,
    at: str | None = None,
    published: bool = False,
    beside: Beside = None,
    target: float | None = None,
    time: bool = False,
) -> None:
    """Print means, standard deviations and tests.

    Args:
        format: CSV is long and in full precision.
        label: Starts each LaTeX label, in place of the experiment's name.
        at: Give the table as it stood after this many evaluations, or after a formula such as "50*D".
        published: Put published means beside ours where the setting matches.
        target: Give success rates and expected running times to this error instead.
        time: Give the seconds per run instead.
    """
    options: dict[str, Any] = dict(locals(), rename=dict(rename or ()))  # Before the import, which would be among them.
    from runner.commands import presenting

    presenting.show(presenting.table(**options))


@app.command(sort_key=5)
def report(
    folder: Folder,
    /,
    *,
    out: str | None = None,
    algorithm: Algorithms = None,
    function: Functions = None,
    statistic: Statistic = "mean",
    compare: Pair = None,
    test: Test = None,
    correction: Correction = None,
    rename: Renames = None,
    beside: Beside = None,
) -> None:
    """Write FOLDER/report.html and FOLDER/figures/.

    Args:
        out: Write them into this folder instead.
    """
    options: dict[str, Any] = dict(locals(), rename=dict(rename or ()))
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


@app.command(sort_key=7)
def discard(folder: Folder, /, *, algorithm: list[str] | None = None, function: list[str] | None = None) -> None:
    """Set runs aside in FOLDER/discarded, so that the next run redoes them. Nothing is deleted.

    Args:
        algorithm: Only this algorithm's runs. Repeat it for several.
        function: Only the runs on this function. Repeat it for several.
    """
    from experiments.text.wording import counted
    from runner.progress import tell
    from runner.storage import discarding
    from runner.storage.store import Store

    store = Store(folder, tell)
    count = counted(discarding.discard(store, algorithm, function), "run")
    print(f"Set aside {count} in {store.folder}/discarded. The next `ccpso run` redoes those that its experiment has.")


@app.command(sort_key=7.5)
def fetch(cluster_file: str, folder: str | None = None, /, *, out: str = ".") -> None:
    """Download the results that a cluster on AWS has kept in its bucket. The cluster need not be up.

    Args:
        cluster_file: The file that `ray up` was given.
        folder: Only this folder, by its path from the head's home folder, such as results/paper.
        out: The folder here that stands for the head's home folder.
    """
    from runner.progress import tell
    from runner.sites.aws.fetching import fetch_results

    for path in fetch_results(cluster_file, folder, out, tell):
        print(path)


@app.command(name="list", sort_key=8)
def list_built_ins() -> None:
    """List the algorithms with their parameters, the functions and the built-in experiments."""
    from runner.commands.listing import listing

    print(listing())


@app.command(sort_key=9)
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
    """Run a command in this process, and return its exit status. Errors that a user can fix become messages."""
    try:
        status = app(list(arguments), exit_on_error=False)
        sys.stdout.flush()
        return int(status or EXIT_DONE)
    except cyclopts.CycloptsError:  # It has printed its own message.
        return EXIT_BAD_INPUT
    except KeyboardInterrupt as interrupt:
        return _report_interrupt(interrupt, arguments)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_DONE
    except Exception as error:
        from experiments.errors import InputError
        from runner.errors import RunError

        if not isinstance(error, InputError | RunError):
            raise
        _print_error(f"error: {error}")
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED


def _report_interrupt(interrupt: KeyboardInterrupt, arguments: Sequence[str]) -> int:
    """Say how to resume, and return the exit status."""
    message = str(interrupt) or "Interrupted."
    if arguments and arguments[0] == "run":
        message += f" To resume: ccpso {shlex.join(arguments)}"
    _print_error(message)
    return EXIT_INTERRUPTED


def _print_error(message: str) -> None:
    with contextlib.suppress(OSError):  # After SIGHUP the terminal is gone.
        print(message, file=sys.stderr, flush=True)


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A label may not fit the terminal's encoding.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with interrupting_on_sigterm():
        status = call(sys.argv[1:])
    gc.freeze()  # Otherwise Python goes through all of the libraries' objects several times as it exits.
    sys.exit(status)
