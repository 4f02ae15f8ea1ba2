"""List the example cases, or copy one to a folder as a start for your own."""

import argparse
import shutil
from pathlib import Path

from cournot_pyomo.cli.terminal import SOLVED
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.examples import example_folder, example_folders
from cournot_pyomo.tables.files.atomic import replacing_files
from cournot_pyomo.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?")
    parser.add_argument("folder", metavar="DIR", nargs="?", type=Path, help="a new or empty folder (default: NAME)")


def run(arguments: argparse.Namespace) -> int:
    if arguments.name is None:
        for name, folder in example_folders().items():
            print(f"{name:25} {(folder / 'README.md').read_text(encoding='utf-8').splitlines()[0]}")
        return SOLVED
    source, target = example_folder(arguments.name), arguments.folder or Path(arguments.name)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise UsageError(f"{target} is already in use. Name a new or empty folder.")
    with replacing_files(target, lambda _: False) as staging:
        for file in source.iterdir():
            shutil.copyfile(file, staging / file.name)
    print(printable(f"Copied to {target}. Solve it with: cournot solve {target}"))
    return SOLVED
