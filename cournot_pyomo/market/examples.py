"""The example cases that ship with the package."""

from pathlib import Path
from typing import TYPE_CHECKING

from cournot_pyomo.errors import unknown

if TYPE_CHECKING:
    from cournot_pyomo.market.case import Case


def example(name: str) -> "Case":
    """One of the papers' cases, or an example of a market. `cournot example` lists them."""
    from cournot_pyomo.market.case import read_case

    return read_case(example_folder(name))


def example_folders() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the examples inside the package; a checkout keeps them beside it.
    root = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return {folder.name: folder for folder in sorted(root.iterdir()) if (folder / "README.md").is_file()}


def example_folder(name: str) -> Path:
    folders = example_folders()
    if name not in folders:
        raise unknown("example", name, folders)
    return folders[name]
