"""Time the package beside its peers, check every answer, and print a Markdown table. Run it on an idle machine."""

import argparse
import os
import platform
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import measures
import synthetic

DATA = Path(__file__).parents[2] / "data"
Row = tuple[str, str]


def measure(function: Callable[..., measures.Figures], *arguments: object, repeats: int = 1) -> measures.Figures:
    """The run of median time, each in a process of its own so that memory and caches do not carry over."""
    runs = []
    for _ in range(repeats):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            runs.append(process.submit(function, *arguments).result())
    figures = sorted(runs, key=lambda run: run["seconds"])[repeats // 2]
    print(f"  {function.__name__}:", ", ".join(f"{k} {v:.3g}" for k, v in figures.items()), file=sys.stderr)
    return figures


class Benchmark:
    """Each method named in PARTS gives rows of the table."""

    PARTS = ("spatial", "again", "ipopt", "lemke", "million", "curved", "tree", "year", "january", "sweep", "start")

    def __init__(self, folder: Path, year: Path | None) -> None:
        self._folder, self._year = folder, year

    def _case(self, family: str, *size: int) -> Path:
        path = self._folder / "_".join([family, *map(str, size)])
        if not path.exists():
            synthetic.FAMILIES[family](*size).save(path)
        return path

    @cached_property
    def _base(self) -> measures.Figures:
        return measure(measures.spatial, self._case("spatial", 100, 1000), repeats=3)

    def _in_t(self, figures: measures.Figures) -> str:
        seconds = figures["seconds"]
        return f"{seconds:.3g} s = {seconds / self._base['seconds']:.2g} T, {figures['gigabytes']:.1f} GB"

    def spatial(self) -> list[Row]:
        ours, hand = (self._base, measure(measures.by_hand, self._case("spatial", 100, 1000), repeats=3)["seconds"])
        return [
            (
                "T: `spatial 100 1000`",
                f"{ours['seconds']:.2g} s, {ours['seconds'] / hand:.1f}× Pyomo's {hand:.2g} s to construct it by hand",
            ),
            (
                "The numerical solve inside T",
                f"{ours['solve']:.2g} s, {ours['solve'] / ours['piqp']:.1f}× PIQP's {ours['piqp']:.2g} s",
            ),
        ]

    def again(self) -> list[Row]:
        return [
            (
                "The same again, with changed numbers",
                self._in_t(measure(measures.again, self._case("spatial", 100, 1000), repeats=3)),
            )
        ]

    def ipopt(self) -> list[Row]:
        return [
            ("The same through Ipopt", self._in_t(measure(measures.spatial, self._case("spatial", 100, 1000), "ipopt")))
        ]

    def lemke(self) -> list[Row]:
        figures = measure(measures.lemke, self._case("spatial", 30, 100), repeats=3)
        peer = figures["quantecon"]
        return [
            (
                f"The LCP of `spatial 30 100`, {form}",
                f"{seconds:.2g} s, {peer / seconds:.0f}× faster than QuantEcon's {peer:.3g} s",
            )
            for form, seconds in (("from our model", figures["seconds"]), ("as a dense matrix", figures["dense"]))
        ]

    def million(self) -> list[Row]:
        return [("`spatial 100 10000`", self._in_t(measure(measures.beyond_piqp, self._case("spatial", 100, 10000))))]

    def curved(self) -> list[Row]:
        return [("`curved 100 1000`", self._in_t(measure(measures.without_peer, self._case("curved", 100, 1000))))]

    def tree(self) -> list[Row]:
        return [("`tree 4 5`", self._in_t(measure(measures.without_peer, self._case("tree", 4, 5))))]

    def year(self) -> list[Row]:
        figures = measure(measures.year, self._year or self._case("year", 262, 8760))
        return [
            (
                "A year of hours, whole command with `--out`",
                f"{figures['seconds']:.0f} s, {figures['gigabytes']:.1f} GB",
            )
        ]

    def january(self) -> list[Row]:
        return [
            (
                "Its January under one binding cap",
                self._in_t(measure(measures.january, self._year or self._case("year", 262, 8760))),
            )
        ]

    def sweep(self) -> list[Row]:
        return [
            (
                "`cournot sweep`, 1,000 runs of `five_firms_capped`",
                f"{measure(measures.sweep, DATA / 'five_firms_capped')['seconds']:.1f} s",
            )
        ]

    def start(self) -> list[Row]:
        commands = {"solve data/river_basin": ("solve", DATA / "river_basin"), "--help": ("--help",)}
        return [
            (f"`cournot {name}`", f"{measure(measures.command, *words)['seconds']:.2g} s")
            for name, words in commands.items()
        ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(Benchmark.PARTS)} (default: all)")
    parser.add_argument(
        "--year", type=Path, metavar="CASE", help="an hourly power market of your own (default: a synthetic one)"
    )
    parser.add_argument(
        "--cases", type=Path, metavar="DIR", help="keep the synthetic cases here, and use any that it holds"
    )
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(Benchmark.PARTS):
        parser.error(f"there is no part {part!r}")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("pyomo", "numpy", "scipy", "casadi", "piqp", "quantecon")
    )
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}\n\n"
        "| Work | Result |\n|---|---|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(arguments.cases or Path(scratch), arguments.year)
        for part in arguments.parts or Benchmark.PARTS:
            for work, result in getattr(benchmark, part)():
                print(f"| {work} | {result} |", flush=True)


if __name__ == "__main__":
    main()
