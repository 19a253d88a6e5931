"""Measures everything in one run, and prints the tables of docs/performance.md. Linux only."""

import platform
import sys

from gaitlens.threads import use_one_thread

use_one_thread()

from benchmarks import in_process, inputs, processes  # noqa: E402


def row(what: str, measured: float, unit: str, must: float, aim: float, times: str) -> str:
    better = 1 if aim > must else -1
    outcome = "aim met" if better * measured >= better * aim else "met; aim missed"
    outcome = outcome if better * measured >= better * must else "**missed**"
    return f"| {what} | **{measured:.3g} {unit}** | {must:g} | {aim:g} | {outcome} | {times} |"


def main() -> None:
    print("Training both forms of the models, unless an earlier run did. Then about seven minutes.", file=sys.stderr)
    (source, walk), models = inputs.timed_walk(), inputs.trained_models()
    with processes.on_cores(processes.CORES[:1]):
        ms = in_process.measure(walk, models)
    answers, loads, resident_mb = {}, {}, {}
    for name in ("GaitLens", "Stock"):
        with processes.serving(name, GAITLENS_BUNDLE=models / "bundle", BENCHMARK_MODELS=models) as service:
            answers[name] = [service.upload("/v1/assess", walk).json() for _ in range(10)][-1]
            for clients in (1, 8, 64):
                loads[name, clients] = processes.under_load(service, walk, clients)
                resident_mb[name, clients] = service.worker.memory_info().rss / 2**20
    difference = in_process.disagreement(answers["GaitLens"], answers["Stock"])
    ms |= {f"{name} over HTTP": loads[name, 1].median_ms for name in answers}
    start_s, rates = processes.start_times_s(walk), processes.batch_rates_per_s(walk)

    def faster(what: str, ours: str, theirs: str, must: float, aim: float) -> str:
        return row(what, ms[theirs] / ms[ours], "times faster", must, aim, f"{ms[ours]:.3g} and {ms[theirs]:.3g} ms")

    def dearer(what: str, theirs: str, must: float, aim: float) -> str:
        times = f"{ms['standard']:.3g} and {ms[theirs]:.3g} ms"
        return row(what, ms["standard"] / ms[theirs], "times", must, aim, times)

    lines = [
        f"Timed on {source}, on {platform.machine()} with Python {platform.python_version()}.",
        f"The answers of GaitLens and the stock way differ by at most {difference:.0e}.",
        "",
        "| Two minutes, 16 sensors, one core | Measured | Must reach | Aim | Outcome | From |",
        "|---|---|---|---|---|---|",
        faster("Exact SHAP for IT2-FNN, against `shap.ExactExplainer`", "shap", "stock shap", 50, 100),
        faster("Whole explained assessment, against the stock way", "standard", "stock", 5, 10),
        faster("The same, both behind BentoML", "GaitLens over HTTP", "Stock over HTTP", 5, 10),
        dearer("Whole explained assessment, against only parsing with pyarrow", "parse", 5, 3),
        dearer("`explain=standard` against `explain=none`", "none", 1.5, 1.2),
        row(
            "Start to first answer, against an empty BentoML service",
            start_s["GaitLens"] / start_s["Empty"],
            "times",
            2,
            1.3,
            f"{start_s['GaitLens']:.2f} and {start_s['Empty']:.2f} s",
        ),
        row(
            "Batch on two cores, against one",
            rates[2] / rates[1],
            "times",
            1.7,
            1.9,
            f"{rates[2]:.0f} and {rates[1]:.0f} walks/s",
        ),
        row("A worker's resident memory", resident_mb["GaitLens", 8], "MB", 350, 200, "after 8 clients"),
        "",
        "| Over HTTP | Clients | Requests/s | Median, ms | 99th percentile, ms | Worker's memory after, MB |",
        "|---|---|---|---|---|---|",
        *(
            f"| {name} | {clients} | {load.requests_per_s:.1f} | {load.median_ms:.0f} | {load.p99_ms:.0f} "
            f"| {resident_mb[name, clients]:.0f} |"
            for (name, clients), load in loads.items()
        ),
    ]
    print("\n".join(lines))


if __name__ == "__main__":
    main()
