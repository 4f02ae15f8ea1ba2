"""Keeping finished chunks beside the output, so that an interrupted or killed sweep resumes."""

import hashlib
import io
import shutil
import zipfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pyarrow as pa

from cournot_pyomo.analysis.sweeps.chunks import Chunk
from cournot_pyomo.analysis.sweeps.records import Frames
from cournot_pyomo.analysis.sweeps.runs import Runs
from cournot_pyomo.equilibrium.plan import Plan
from cournot_pyomo.market.case import Case
from cournot_pyomo.tables.files.atomic import replacing_file
from cournot_pyomo.tables.labels import Labels

_NAME = ".unfinished-sweep"


class Journal:
    """A hidden folder with a file for each chunk, named by a digest of all that decides the results.

    The files are Arrow tables in a zip archive: reading them runs no code, and damage shows in the checksum.
    """

    def __init__(self, out: Path, case: Case, grid: Runs, plan: Plan) -> None:
        is_workbook = out.suffix.lower() == ".xlsx"
        self._folder = out.with_name(f"{_NAME}-{out.name}") if is_workbook else out / _NAME
        self._digest = _digest(case, grid, plan)
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self, chunk: Chunk) -> Frames | None:
        try:
            with zipfile.ZipFile(self._file(chunk)) as archive:
                frames = {name: pd.read_feather(io.BytesIO(archive.read(name))) for name in archive.namelist()}
        except (OSError, EOFError, zipfile.BadZipFile, pa.ArrowException):
            return None
        # An error may have been the machine's and not the run's, so it is tried again.
        return frames if "runs" in frames and not (frames["runs"].status == "error").any() else None

    def write(self, chunk: Chunk, frames: Frames) -> None:
        with replacing_file(self._file(chunk)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, frame in frames.items():
                packed = io.BytesIO()
                frame.to_feather(packed, compression="uncompressed")
                archive.writestr(name, packed.getvalue())

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _file(self, chunk: Chunk) -> Path:
        return self._folder / f"{self._digest}-{chunk.first}-{max(chunk.runs)}.zip"


def _digest(case: Case, grid: Runs, plan: Plan) -> str:
    axes = [(address, grid.columns[name]) for name, address in grid.addresses.items()]
    digest = hashlib.sha256(ascii((version("cournot_pyomo"), axes, plan)).encode())
    for name, table in sorted(case._tables.items()):
        for column, values in sorted({**table.columns, **table.own}.items()):
            numbers, texts = (values.codes, values.values) if isinstance(values, Labels) else (values, ())
            digest.update(ascii((name, column, len(numbers), texts)).encode() + numbers.tobytes())
    return digest.hexdigest()[:32]
