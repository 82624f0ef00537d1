"""Runs in a folder: a manifest, and a Parquet file for each chunk.

A chunk's file appears whole or not at all, so the files that are there are the record of what is done.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, discard_drafts, drafts_in, read_text, replacing, write_text
from abmepi.base.version import VERSION
from abmepi.runs.axes import RunInfo
from abmepi.runs.options import RunOptions
from abmepi.runs.registry import ENGINES
from abmepi.runs.results import Ensemble
from abmepi.runs.runner import Job, Runs
from abmepi.runs.source_digests import RUNS_DIGEST
from abmepi.runs.summary import Summary
from abmepi.scenario.loading import from_toml
from abmepi.system import lower

FORMAT = 1
MANIFEST = "_manifest.json"  # Parquet readers pass over names that start with _
_FIELDS = {"format": int, "version": str, "scenario": str, "engine": str, "seed": int, "runs": int, "chunk_runs": int}
_FINGERPRINT_KEY = b"abmepi.chunk"
_MOST_FILES = 10_000  # unless chunks would then be too large for memory


class RunFolder(RunInfo):
    """Runs that `save_runs` wrote. `pandas.read_parquet(path)` also reads them, as the usual table."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._manifest = _read_manifest(self.path)
        self.scenario = from_toml(self._manifest["scenario"], str(self.path))
        self.engine: str = self._manifest["engine"]
        self.seed: int = self._manifest["seed"]
        self.runs: int = self._manifest["runs"]
        self._job = Job(self.scenario, RunOptions(self.runs, self.seed, self.engine))

    @classmethod
    def claim(cls, path: Path, job: Job) -> "RunFolder":
        """Start a folder for this job, or open the one that it started."""
        check_writable(path / MANIFEST)
        options = job.options
        if not (path / MANIFEST).exists():
            if path.exists() and any(not entry.name.startswith(".") for entry in path.iterdir()):
                raise InputError(f"{path}: holds other files. Give a new or empty folder.")
            size = max(job.chunk_size(), min(options.runs // _MOST_FILES, job.most_runs_in_a_chunk()))
            values = FORMAT, VERSION, job.scenario.to_toml(), options.engine, options.seed, options.runs, size
            manifest = dict(zip(_FIELDS, values, strict=True), source=RUNS_DIGEST)
            write_text(path / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        folder = cls(path)
        if folder.scenario != job.scenario:
            raise InputError(f"{path}: was made with another scenario. Give a new folder.")
        for name in ("engine", "seed", "runs"):
            if (theirs := getattr(folder, name)) != (ours := getattr(options, name)):
                raise InputError(f"{path}: was made with {name} = {theirs}, not {ours}. Give a new folder.")
        version, source = folder._manifest["version"], folder._manifest.get("source", "not recorded")
        if folder.missing_chunks() and (version, source) != (VERSION, RUNS_DIGEST):
            raise InputError(
                f"{path}: was begun by abmepi {version} (source {source}), whose runs may differ from those of this "
                f"{VERSION} (source {RUNS_DIGEST}). Finish it with the code that began it, or give a new folder."
            )
        discard_drafts(drafts_in(path))  # left by a process that was killed
        return folder

    def missing_chunks(self) -> list[range]:
        """Return the numbers of the runs in each chunk that has no file yet."""
        return [chunk for chunk in self._chunks() if not self._file(chunk).exists()]

    def commit(self, chunk: range, reports: Reports, variables: Vector | None = None) -> None:
        """Write one chunk's reports, and the values of any variables, to its file, whole or not at all."""
        import pyarrow as pa
        from pyarrow import parquet

        times = lower(self.scenario).times
        frame = Ensemble(self.scenario, times, reports, self.engine, self.seed, _variables=variables).to_frame()
        table = pa.Table.from_pandas(frame.assign(run=frame["run"] + chunk.start), preserve_index=False)
        with replacing(self._file(chunk)) as file:
            parquet.write_table(
                table.replace_schema_metadata({_FINGERPRINT_KEY: self._fingerprint(chunk)}),
                file,
                write_page_checksum=True,
            )

    def to_ensemble(self) -> Ensemble:
        """Return all the runs, in memory."""
        return Ensemble.from_chunks(self._job, self._stored_runs())

    def to_summary(self) -> Summary:
        """Return the runs' mean, spread and quantiles. It reads one chunk at a time."""
        return Summary(self._job, self._stored_runs())

    def _chunks(self) -> Iterator[range]:
        return self._job.chunks(self._manifest["chunk_runs"])

    def _file(self, chunk: range) -> Path:
        return self.path / f"runs-{chunk.start:010d}.parquet"

    def _fingerprint(self, chunk: range) -> bytes:
        """Return a hash of the manifest and the chunk's first run, by which a file from elsewhere is noticed."""
        fields = {field: self._manifest[field] for field in _FIELDS}  # without "source", as 0.1.0 hashes it
        return hashlib.sha256(json.dumps([fields, chunk.start], sort_keys=True).encode()).hexdigest().encode()

    def _stored_runs(self) -> Iterator[Runs]:
        """Yield each chunk's runs in order, and refuse a file that is missing, damaged or from other runs."""
        import pyarrow as pa
        from pyarrow import parquet

        if missing := sum(map(len, self.missing_chunks())):
            raise InputError(
                f"{self.path}: lacks {missing:,} of its {self.runs:,} runs. Repeat the command that began it."
            )
        system = lower(self.scenario)
        names, labels = [*system.compartments, *system.transitions], [*self.scenario.variables]
        for chunk in self._chunks():
            try:
                with parquet.ParquetFile(self._file(chunk), page_checksum_verification=True) as file:
                    if (file.schema_arrow.metadata or {}).get(_FINGERPRINT_KEY) != self._fingerprint(chunk):
                        raise ValueError("it belongs to other runs")
                    table = file.read([*names, *labels])
                values = np.column_stack([table[name].to_numpy() for name in names])
                reports = values.reshape(len(chunk), system.times.size, *system.state_shape)
                variables = np.transpose([table[label].to_numpy() for label in labels])
                variables = variables.reshape(*reports.shape[:-1], len(labels))
            except (OSError, ValueError, KeyError, pa.ArrowException) as error:
                raise InputError(
                    f"{self._file(chunk)}: cannot be used ({str(error).splitlines()[0]}). "
                    "Delete it, and repeat the command that made the folder."
                ) from None
            yield Runs(reports, variables)

    def __repr__(self) -> str:
        return f"<RunFolder {self.path}: {self.runs:,} runs by {self.engine}, seed {self.seed}>"


def seed_in(path: Path) -> int | None:
    """Return the seed of the runs in a folder, or None if it has no manifest."""
    return int(_read_manifest(path)["seed"]) if os.path.isfile(path / MANIFEST) else None  # noqa: PTH113 - never raises


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    text = read_text(path, 2 * limits.SCENARIO_BYTES)
    try:
        manifest = json.loads(text)
        if manifest["format"] > FORMAT:
            raise InputError(f"{path}: has format {manifest['format']}, from a newer abmepi. Upgrade to read it.")
        is_valid = all(isinstance(manifest[field], kind) for field, kind in _FIELDS.items())
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
        is_valid = False
    if not is_valid or manifest["engine"] not in ENGINES or min(manifest["runs"], manifest["chunk_runs"]) < 1:
        raise InputError(f"{path}: is damaged, or is not a manifest of abmepi's.")
    return dict(manifest)
