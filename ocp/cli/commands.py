"""The subcommands. Each reads its arguments, makes one call to the library, and prints."""

import functools
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import ocp
from ocp.cli.arguments import Outputs, announce, parse_axes, parse_counts
from ocp.errors import NoPlanError
from ocp.files.examples import example_text, example_texts
from ocp.files.reading import parse_toml

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Scenario = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario in TOML; see ocp example.")]
PlanFile = Annotated[Path, typer.Argument(metavar="PLAN.json", help="A plan that ocp solve wrote.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write files and figures into this folder.")]
Refine = Annotated[bool, typer.Option(help="Correct plans against the truth simulator.")]
Prove = Annotated[
    bool | None,
    typer.Option("--prove/--no-prove", help="Try hard to prove the cost, or not at all.", show_default="where cheap"),
]
Epoch = Annotated[str | None, typer.Option(metavar="DATE", help="The date of t = 0, if the scenario has none.")]
_COUNTS_HELP = "Burn counts, such as 2-6 or 2,4."


def _show(result: Any, as_json: bool, content: Callable[[], Any] | None = None) -> None:
    """If the reader has gone, as head does, the rest of the work goes on."""
    try:
        print(json.dumps((content or result.to_dict)(), indent=2, allow_nan=False) if as_json else result, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_history(rows: list[dict[str, Any]]) -> None:
    from ocp.plans.report import describe_history

    print(describe_history(rows), end="\n\n", file=sys.stderr, flush=True)


@contextmanager
def _solving(as_json: bool, history: bool = False) -> Iterator[None]:
    """Keep the solver's log off standard output, and say in JSON too that there is no plan."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except NoPlanError as error:
        from ocp.files.plan_file import failure_to_dict

        if history:
            _show_history(error.history)
        if as_json:
            print(json.dumps(failure_to_dict(error), indent=2))
        raise


def _examples(*lines: str) -> str:
    return "\n".join(["\b", "Examples:" if len(lines) > 1 else "Example:", *(f"  {line}" for line in lines)])


def _command(*examples: str) -> Callable[[Callable[..., None]], Any]:
    """A subcommand whose summary is listed whole, and whose help ends in examples."""
    return lambda function: app.command(short_help=function.__doc__, epilog=_examples(*examples))(function)


def _version(wanted: bool) -> None:
    if wanted:
        print(ocp.__version__)
        raise typer.Exit


@app.callback(
    epilog=_examples(
        "ocp example heo_grow_and_turn > case.toml",
        "ocp solve case.toml --out out",
        "ocp export out/plan.json --epoch 2030-01-31",
    )
)
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Plan minimum-fuel impulsive manoeuvres for satellite formations, under J2 or real forces."""


@_command("ocp example", "ocp example heo_grow_and_turn > case.toml")
def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The one to print.")] = None, as_json: Json = False
) -> None:
    """List the bundled scenarios, or print one."""
    if name is not None:
        text = example_text(name)
        print(json.dumps(parse_toml(text, name), indent=2) if as_json else text.rstrip("\n"))
        return
    summaries = {key: text.partition("\n")[0].lstrip("# ") for key, text in example_texts().items()}
    width = max(map(len, summaries))
    print(
        json.dumps(summaries, indent=2)
        if as_json
        else "\n".join(f"{key:<{width}}  {text}" for key, text in summaries.items())
    )


@_command("ocp solve case.toml --impulses 3 --out out")
def solve(
    file: Scenario,
    impulses: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most burns for each deputy.")] = None,
    refine: Refine = True,
    prove: Prove = None,
    out: Out = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print IPOPT's log on standard error.")] = False,
    time_limit_s: Annotated[
        float | None, typer.Option(metavar="S", help="Stop then, with the best plan so far.")
    ] = None,
    sensitivities: Annotated[bool, typer.Option("--sensitivities", help="Print what each number costs.")] = False,
    history: Annotated[bool, typer.Option("--history", help="Print the search's steps on standard error.")] = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest plan, and fly it in the truth simulator."""
    with Outputs(out, file, "plan.json", "transfer.png", "timeline.png", "primer.png") as outputs:
        with _solving(as_json, history):
            plan = ocp.load(file).solve(
                impulses, refine=refine, verbose=verbose, time_limit_s=time_limit_s, prove=prove
            )
        if history:
            _show_history(plan.history)
        outputs.write("plan.json", plan.save)  # First, so that a failure of what follows cannot lose it
        if not sensitivities:
            _show(plan, as_json)
        else:
            from ocp.plans.report import describe_sensitivities

            with _solving(as_json):
                slopes = plan.sensitivities()
            _show(
                f"{plan}\n\n{describe_sensitivities(slopes)}",
                as_json,
                lambda: plan.to_dict() | {"sensitivities": slopes},
            )
        flown = functools.cache(plan.replay)
        outputs.write("transfer.png", lambda path: flown().plot(path))
        outputs.write("timeline.png", lambda path: flown().plot_timeline(path))
        if plan.lower_bound_m_s is not None:
            outputs.write("primer.png", plan.plot_primer)
        raise typer.Exit(int(plan.status != "solved"))


@_command("ocp replay out/plan.json --environment sky.toml --epoch 2030-01-31")
def replay(
    file: PlanFile,
    burns: Annotated[
        str, typer.Option(metavar="KIND", help="physical, or mean for the paper's mean-velocity burns.")
    ] = "physical",
    environment: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fly under this file's [environment] and spacecraft.")
    ] = None,
    epoch: Epoch = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fly a saved or edited plan, with no solving."""
    from ocp.files.scenario import read_sky
    from ocp.plans.report import describe_contributions

    with Outputs(out, file, "replayed.json", "transfer.png", "timeline.png") as outputs:
        sky = read_sky(environment) if environment else {}
        flown = ocp.load_plan(file).replay(burns.lower(), epoch=epoch, **sky)  # type: ignore[arg-type]
        added = flown.contributions() if sky or flown.plan.problem.environment else {}
        text = f"{flown.plan}\n\n{describe_contributions(added)}" if added else flown.plan
        _show(text, as_json, lambda: flown.plan.to_dict() | ({"contributions_m": added} if added else {}))
        outputs.write("replayed.json", flown.plan.save)
        outputs.write("transfer.png", flown.plot)
        outputs.write("timeline.png", flown.plot_timeline)


@_command("ocp compare case.toml --impulses 2-6")
def compare(
    file: Scenario,
    impulses: Annotated[str, typer.Option(metavar="COUNTS", help=_COUNTS_HELP)] = "2-6",
    refine: Refine = True,
    prove: Prove = None,
    tolerance: Annotated[float, typer.Option(help="The fraction above the best cost that is good enough.")] = 0.01,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare the cost of different numbers of burns."""
    with Outputs(out, file, "plan-*.json", "compare.png") as outputs:
        comparison = ocp.load(file).compare(parse_counts(impulses), refine=refine, tolerance=tolerance, prove=prove)
        _show(comparison, as_json, comparison.to_list)
        for count, plan in comparison.plans.items():
            outputs.write(f"plan-{count}.json", plan.save)
        outputs.write("compare.png", comparison.plot)
        if comparison.recommended is None:
            raise NoPlanError("none of these burn counts gives a plan that holds")


@_command("ocp propagate case.toml --model brouwer --out coast")
def propagate(
    file: Scenario,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="series, mean, short_period, brouwer or calibrated.")
    ] = "calibrated",
    points: Annotated[int | None, typer.Option(metavar="N", help="How many points; default 180 an orbit.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show analytic relative motion beside the truth. No target is needed."""
    with Outputs(out, file, "propagation.csv", "propagation.png") as outputs:
        propagation = ocp.load(file).propagate(model, points=points)
        _show(propagation, as_json)
        outputs.write("propagation.csv", propagation.save_csv)
        outputs.write("propagation.png", propagation.plot)


@_command("ocp sweep case.toml --vary target.alpha_deg=0:90:45 --impulses 2-3")
def sweep(
    file: Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="Such as chief.e=0:0.8:0.1 or target.rho_km=10,20; repeatable."),
    ] = None,
    impulses: Annotated[str | None, typer.Option(metavar="COUNTS", help=_COUNTS_HELP)] = None,
    refine: Refine = True,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the table; a rerun resumes it.")] = Path(
        "sweep"
    ),
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes; default all cores.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: Json = False,
) -> None:
    """Solve a grid of scenarios into a CSV table and a plot."""
    outputs = Outputs(out, file, "sweep.csv", "sweep.json", "sweep.png")
    counts = None if impulses is None else parse_counts(impulses)
    result = ocp.sweep(
        ocp.load(file),
        parse_axes(vary or ()),
        out=out,
        impulses=counts,
        refine=refine,
        workers=workers,
        scheduler=scheduler,
    )
    _show(result, as_json)
    outputs.write("sweep.png", result.plot)
    if "solved" not in result.to_dict()["statuses"]:
        raise NoPlanError(f"no case was solved; the first says: {next(result.rows())['reason']}")


def _sigma(text: str) -> Any:
    return typer.Option(metavar="SIGMA", help=f"Standard deviation of {text}.")


@_command("ocp disperse out/plan.json --size-percent 1 --pointing-deg 0.5")
def disperse(
    file: PlanFile,
    samples: Annotated[int, typer.Option(metavar="N", help="How many flights.")] = 1000,
    size_percent: Annotated[float | None, _sigma("each burn's size")] = None,
    pointing_deg: Annotated[float | None, _sigma("pointing, about each axis across a burn")] = None,
    timing_s: Annotated[float | None, _sigma("each burn's time")] = None,
    position_m: Annotated[float | None, _sigma("the initial position, on each axis")] = None,
    velocity_m_s: Annotated[float | None, _sigma("the initial velocity, on each axis")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random numbers; one seed gives one result.")] = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fly a plan many times with random errors; with none given, 1%, 1 deg and 1 s."""
    with Outputs(out, file, "dispersion.csv", "dispersion.png") as outputs:
        dispersion = ocp.load_plan(file).disperse(
            samples,
            seed=seed,
            size_percent=size_percent,
            pointing_deg=pointing_deg,
            timing_s=timing_s,
            position_m=position_m,
            velocity_m_s=velocity_m_s,
        )
        _show(dispersion, as_json)
        outputs.write("dispersion.csv", dispersion.save_csv)
        outputs.write("dispersion.png", dispersion.plot)


@_command("ocp export out/plan.json --format opm,csv --epoch 2030-01-31")
def export(
    file: PlanFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")] = Path("export"),
    formats: Annotated[str, typer.Option("--format", metavar="KINDS", help="Any of opm, oem and csv.")] = "opm,oem,csv",
    step_s: Annotated[float, typer.Option(metavar="SECONDS", help="The longest time between states.")] = 60.0,
    epoch: Epoch = None,
    mass_kg: Annotated[
        float | None, typer.Option(metavar="MASS", help="Each deputy's initial mass, for the OPM.")
    ] = None,
    isp_s: Annotated[float | None, typer.Option(metavar="ISP", help="The specific impulse, for the OPM.")] = None,
    as_json: Json = False,
) -> None:
    """Write a plan as CCSDS OPM and OEM files, and CSV."""
    Outputs(out, file, "*.opm", "*.oem", "burns.csv", "trajectory.csv")
    written = ocp.load_plan(file).export(
        out, formats.split(","), step_s=step_s, epoch=epoch, mass_kg=mass_kg, isp_s=isp_s
    )
    for path in written:
        announce(path)
    if as_json:
        print(json.dumps([str(path) for path in written], indent=2))


@_command("ocp schema > scenario.schema.json")
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from ocp.files.schema import scenario_schema

    _show(json.dumps(scenario_schema(), indent=1), False)
