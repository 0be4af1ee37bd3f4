"""The commands and their flags. Heavy libraries load only inside the commands that need them."""

import io
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

import sdenv
from sdenv import baselines
from sdenv.benchmarking.entries import ENTRIES
from sdenv.config.scenario import named_task
from sdenv.config.sources import input_files
from sdenv.envs.registration import make_env
from sdenv.files.outputs import check_replaceable
from sdenv.files.storage import write_atomic
from sdenv.own_code import allow_modules, look_in
from sdenv.policy_names import resolve_all, settle_task, with_tuning
from sdenv.scripts import console
from sdenv.scripts.listing import print_names, print_task
from sdenv.tasks.registry import TASKS, chosen_task, make_batch, task_scenario
from sdenv.tasks.scheduling.task import Scheduling
from sdenv.validation import assignments, one_line, split_assignment

app = typer.Typer(
    help="Superdirective multi-user MIMO: train agents and judge them against the analytic precoders.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

_TASK_HELP = f"{', '.join(TASKS)}, or your own as MODULE:NAME."
Task = Annotated[str | None, typer.Option(help=f"{_TASK_HELP}  [default: the preset's, or precoding]")]
ScenarioName = Annotated[
    str | None,
    typer.Option(help="A preset (see 'sdenv list') or a TOML file.  [default: the task's own]"),
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="FIELD=VALUE", help="Override a scenario field; repeats.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Workers = Annotated[int, typer.Option(help="Local processes.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]
Allow = Annotated[
    list[str] | None,
    typer.Option(metavar="MODULE", help="Import this module, so that a run folder or manifest may name it; repeats."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


def _fields(overrides: list[str] | None) -> dict[str, Any]:
    return assignments(overrides or [], "--set")


def _any_task(scenario: str | None, overrides: list[str] | None) -> sdenv.Scenario:
    """For commands that have no task: scheduling is the one to which the most fields apply."""
    task = named_task(scenario) or Scheduling
    return task_scenario(task, scenario or "compact", **_fields(overrides))


def _exit_with(failures: list[str]) -> None:
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    raise typer.Exit(1 if failures else 0)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"sdenv {sdenv.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the agent's run folder here.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds training and evaluation.")] = 0,
) -> None:
    """Train an agent on 'compact' for half a minute, and print it beside the baselines."""
    from sdenv.scripts.demo import run_demo

    run_demo(out, seed)


@app.command()
def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder. The same command resumes it.")],
    task: Task = None,
    scenario: ScenarioName = None,
    overrides: Set = None,
    algo: Annotated[
        str | None, typer.Option(help="ppo, sac, gradient (through the simulator) or es.  [default: the task's own]")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Samples to learn from.  [default: a few minutes' worth]")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the weights and the episodes.")] = 0,
    network: Annotated[
        str | None,
        typer.Option(
            help="per-user (from nothing, on the per-user forms), equivariant (any number of users), mlp, "
            "unrolled (beamforming, network), recurrent (link, calibration) or packet (scheduling, link)."
        ),
    ] = None,
    width: Annotated[int | None, typer.Option(help="Features in each layer.")] = None,
    depth: Annotated[int | None, typer.Option(help="Hidden layers, or rounds of messages.")] = None,
    guide: Annotated[
        list[float] | None,
        typer.Option(metavar="DB", help="Show the network greedy's choice at DB more noise; repeats."),
    ] = None,
    learning_rate: Annotated[float | None, typer.Option(help="Adam's initial rate.")] = None,
    randomise: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=LOW:HIGH", help="Vary a numeric scenario field; repeats.")
    ] = None,
    start_from: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="AGENT",
            help="Go on from this run folder or shipped agent, whose task, network and scenario become the defaults.",
        ),
    ] = None,
    allow: Allow = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set a parameter of the rule that the network builds on; repeats."),
    ] = None,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Log the curve to DIR/tensorboard.")] = False,
    device: Annotated[str, typer.Option(help="A torch device.")] = "cpu",
) -> None:
    """Train an agent into a run folder. The same command goes on with an interrupted run."""
    allow_modules(allow or ())
    fields = _fields(overrides)
    if start_from is None:  # a wrong field then fails before torch is loaded
        kind = chosen_task(task, scenario, fields)
        resolved = make_batch(kind, scenario, 1, **fields).task.scenario
    else:
        from sdenv.agents.starting import starting_point

        source, resolved = starting_point(start_from, task, scenario, fields)
        kind = source.task
    ranges: dict[str, Any] = {k: str(v).split(":") for k, v in assignments(randomise or [], "--randomise").items()}
    from sdenv import agents

    with console.progress() as progress:
        agents.train(
            out,
            resolved,
            task=kind,
            start_from=start_from,
            algo=algo,
            steps=steps,
            seed=seed,
            network=network,
            width=width,
            depth=depth,
            guides=guide or (),
            learning_rate=learning_rate,
            randomise=ranges,
            rule=assignments(rule or [], "--rule"),
            tensorboard=tensorboard,
            device=device,
            progress=progress,
        )
    print(f"The agent is in {out}; name that folder in 'sdenv evaluate --policies'.")


@app.command()
def evaluate(
    task: Annotated[
        str | None, typer.Option(help=f"{_TASK_HELP}  [default: the preset's, your policies', or precoding]")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(help="A preset (see 'sdenv list') or a TOML file.  [default: a run folder's, or the task's own]"),
    ] = None,
    overrides: Set = None,
    policies: Annotated[
        str | None,
        typer.Option(
            help="Comma-separated: 'pretrained', run folders, baselines' names, or your own as MODULE:NAME; the last "
            "two take @tuned and @SETTING=VALUE. Differences are paired against the first.  "
            "[default: the main baselines]"
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(help="Independent draws of the users.")] = 200,
    seed: Annotated[int, typer.Option(help="Chooses the episodes, which never include training's.")] = 0,
    as_json: Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the results as CSV.")] = None,
    plots: Annotated[Path | None, typer.Option(metavar="DIR", help="Also plot rates, fairness and packets.")] = None,
    bound: Annotated[bool, typer.Option(help="Compute the DPC sum capacity.")] = True,
    warm_up: Annotated[
        int | None,
        typer.Option(
            help="Slots to leave out at each end of an episode, for steady state.  "
            "[default: up to a quarter with random traffic, or else 0]"
        ),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=MODULE:NAME", help="Also report this function of a slot's info; repeats."),
    ] = None,
    allow: Allow = None,
) -> None:
    """Play the same episodes with every policy, and report means with 95 % intervals."""
    specs = [] if policies is None else [spec.strip() for spec in policies.split(",")]
    metrics = dict(split_assignment(word, "--metric") for word in metric or ())
    # Whatever a user's policy prints must not end up in the JSON
    with console.progress() as progress, redirect_stdout(sys.stderr if as_json else sys.stdout):
        allow_modules(allow or ())
        kind, resolved = settle_task(specs, task, scenario, _fields(overrides))
        if csv:
            check_replaceable(csv, input_files(resolved.to_dict()))
        chosen = resolve_all(
            specs or kind.default_baselines(resolved) or baselines.names(kind), make_env(kind, resolved)
        )
        evaluation = sdenv.evaluate(
            {name: one.policy for name, one in chosen.items()},
            resolved,
            task=kind,
            episodes=episodes,
            seed=seed,
            bound=bound,
            progress=progress,
            warm_up=warm_up,
            metrics=metrics,
        )
    evaluation = with_tuning(evaluation, chosen)
    try:  # a failure to write or to print loses nothing of the other
        if csv:
            write_atomic(csv, evaluation.to_csv())
        if plots:
            evaluation.save_plots(plots)
    finally:
        print(evaluation.to_json() if as_json else evaluation)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A study's TOML file, or the manifest.json of an earlier sweep.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder. The same command finishes it.")],
    workers: Workers = 1,
    cluster: Cluster = None,
    point: Annotated[list[int] | None, typer.Option(help="Run only this point of the grid; repeats.")] = None,
    patience: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for a cluster that has no workers.")
    ] = 3600,
    allow: Allow = None,
) -> None:
    """Run a grid of evaluations, or of trainings followed by evaluation.

    \b
    A study file:
      scenario = "compact"
      policies = ["rinsp", "rzf"]
      episodes = 40
      seed = 7
      [grid]
      snr_db = [0, 10, 20, 30]

    A [set] table overrides scenario fields. A [train] table (algo, steps, ...) adds an agent for each point;
    with trainer = "MODULE:NAME" your own function trains it. Results are pooled over the grid's train_seed.
    A [tune] table lists values of fields, of which each policy takes its best. columns, versus, across and
    [labels] shape the tables.
    """
    from sdenv.scripts.sweep.runner import run_sweep

    with console.progress() as progress:
        failures = run_sweep(file, out, workers, cluster, point, progress, patience, allow or ())
    print(f"The results are in {out / 'results.csv'} and {out / 'report.html'}.")
    _exit_with(failures)


@app.command()
def benchmark(
    policy: Annotated[
        str | None, typer.Option(help="As in 'sdenv evaluate'. Several, with commas, are one learner's training seeds.")
    ] = None,
    trainer: Annotated[
        str | None, typer.Option(metavar="MODULE:NAME", help="A function that trains a policy, as in a study.")
    ] = None,
    entries: Annotated[str | None, typer.Option(help=f"Comma-separated: {', '.join(ENTRIES)}.  [default: all]")] = None,
    slots: Annotated[int | None, typer.Option(help="The trainer's budget.  [default: 1000000]")] = None,
    seeds: Annotated[int | None, typer.Option(help="How often it trains on each entry.  [default: 3]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep it as a study's folder. The same command finishes it.")
    ] = None,
    workers: Workers = 1,
    cluster: Cluster = None,
    as_json: Json = False,
    allow: Allow = None,
) -> None:
    """Score a policy or a trainer on fixed tests, where a plain rule has 0 and the best tuned rule 100."""
    from sdenv.scripts.benchmark import benchmark_study, scores_of
    from sdenv.scripts.sweep.runner import MANIFEST, Machines, run_study
    from sdenv.scripts.sweep.study import read_manifest

    if trainer and not policy and out is None:
        raise ValueError("--trainer needs --out, so that no training is lost")
    with (
        console.progress() as progress,
        redirect_stdout(sys.stderr if as_json else sys.stdout),
        TemporaryDirectory(prefix="sdenv-") as scratch,
    ):
        allow_modules(allow or ())
        study = benchmark_study(entries, policy, trainer, slots, seeds)
        folder = out or Path(scratch)
        points, failures = run_study(
            study, Path("benchmark"), folder, Machines(workers, cluster), progress, None, allow or ()
        )
        scores = scores_of(points, read_manifest(folder / MANIFEST).versions)
    if points:
        print(scores.to_json() if as_json else scores)
    _exit_with(failures)


@app.command()
def array(
    scenario: ScenarioName = None,
    overrides: Set = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .pdf or .svg.")] = None,
    network: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write its matching network as Touchstone, such as .s8p.")
    ] = None,
) -> None:
    """Show the scenario's array as it was understood: its ports, match and gains, and how its files were read."""
    from sdenv.scripts.arrays import show_array

    show_array(_any_task(scenario, overrides), plot, network)


@app.command()
def design(
    out: Annotated[Path, typer.Option(metavar="FILE.toml", help="The scenario to write; a picture goes beside it.")],
    region: Annotated[float, typer.Option(help="The side of the square that holds the elements, in wavelengths.")],
    gap: Annotated[float, typer.Option(help="The least distance between elements, in wavelengths.")] = 0.1,
    scenario: ScenarioName = None,
    overrides: Set = None,
    starts: Annotated[int, typer.Option(help="Random layouts to climb from.")] = 32,
    seed: Annotated[int, typer.Option(help="Seeds the starts and the users that they are fitted to.")] = 0,
) -> None:
    """Place the elements for a scenario's users, by gradients from several starts."""
    from sdenv.scripts.design import design as place

    check_replaceable(out, [Path(scenario)] if scenario else [])
    with console.progress() as progress:
        scores = place(_any_task(scenario, overrides), region, gap, out, starts, seed, progress)
    print(
        f"greedy earns {scores[0]:.2f} on validation seeds with the best layout, and {scores[-1]:.2f} with the worst."
    )
    print(f"It is in {out} and {out.with_suffix('.png')}; judge it with 'sdenv evaluate --scenario {out}'.")


@app.command()
def reproduce(out: Out) -> None:
    """Write every figure of Han and Yin, arXiv:2307.06958, with its data."""
    from sdenv.scripts.paper import reproduce_paper

    with console.progress() as progress:
        claims = reproduce_paper(out, progress)
    console.print_table(["figure", "quantity", "measured"], (claim.values() for claim in claims))


@app.command()
def results(
    out: Out,
    workers: Workers = 1,
    only: Annotated[
        str | None, typer.Option(help="Just the studies that begin so, such as benchmark, link or superdirectivity.")
    ] = None,
) -> None:
    """Run the manual's studies, and write their tables to DIR/tables. Takes a few hours; resumes."""
    from sdenv.scripts.studies import regenerate

    with console.progress() as progress:
        failures = regenerate(out, workers, progress, only)
    _exit_with(failures)


@app.command()
def bench(
    only: Annotated[
        str | None,
        typer.Option(help="Comma-separated sections: steps, flat-forms, cores, baselines, training, scaling, start."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Time every task and kind of array, and how they grow. Takes a quarter of an hour."""
    from sdenv.scripts.bench import run_benchmarks

    run_benchmarks(only.split(",") if only else None, as_json)


@app.command("list")
def list_names(
    task: Annotated[str | None, typer.Option(help="Show only what this task adds: a name, or MODULE:NAME.")] = None,
) -> None:
    """Show the presets, the policies and the scenario's fields."""
    if task is None:
        print_names()
    else:
        print_task(task)


def main() -> None:
    look_in(Path.cwd())  # for MODULE:NAME
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="sdenv")
    except (ValueError, OSError, MemoryError) as error:
        cause = one_line(error)
        if isinstance(error, OSError) and error.filename:
            cause = " ".join(f"{error.filename}: {error.strerror}".split())
        sys.exit(f"error: {cause or type(error).__name__}")
