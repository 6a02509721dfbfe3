"""A run's output directory: claimed by one process, filled aside, and published when complete."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tvlds.errors import ConvergenceError, InputError
from tvlds.files import atomic_path

METRICS = "metrics.json"  # published last: a directory that has it holds a whole run
OUTPUTS = (
    METRICS,
    "backtest_by_horizon.csv",
    "backtest_by_node.csv",
    "boundaries.csv",
    "checkpoints",
    "coefficients.csv",
    "config.yaml",
    "forecast.csv",
    "model.pt",
    "network_forecast.csv",
    "nodes.csv",
    "path.csv",
    "report.html",
    "seasonal_boundaries.csv",
    "tensorboard",
)
FILE_KEYS = ("path", "stations", "edges", "adjacency")
_STATE = ".state.json"
_LOCK = ".tvlds.lock"


@dataclass(frozen=True)
class RunDirectory:
    """The run writes into `work`; an earlier run in `path` is untouched until it ends."""

    path: Path
    overwrite: bool
    argument: str = "output_dir"  # what messages call `path`

    @property
    def work(self) -> Path:
        return self.path / "unfinished"

    @contextmanager
    def attempt(self, identity: dict[str, Any], resumable: bool = True) -> Iterator[bool]:
        """Prepare `work`, yield whether it holds progress of the same run, and publish it.

        Args:
            identity: everything that the fit depends on, as flat JSON values.
            resumable: whether what an interrupted attempt leaves is worth keeping.
        """
        state = self._state()
        earlier = state.get("identity", {})
        # A setting that only one of the two has is new in this version, or follows from another.
        keys = sorted(key for key in earlier if identity.get(key, earlier[key]) != earlier[key])
        if keys or not earlier:
            if self._has_progress() and state["status"] == "running" and not self.overwrite:
                raise InputError(
                    f"{self.path} holds an interrupted run that differs in {', '.join(keys)}. "
                    f"Repeat its command to resume it, choose another {self.argument}, or add "
                    "overwrite=true."
                )
            _remove(self.work)
        self._set_state(identity=identity, status="running" if resumable else "failed")
        for leftover in self.work.rglob(".*.partial*"):
            leftover.unlink()
        try:
            yield self._has_progress()
        except (InputError, ConvergenceError):
            # The corrected command resumes this work if it can, and otherwise replaces it.
            self._set_state(status="failed")
            if not self._has_progress():
                _remove(self.work)
            raise
        self._set_state(status="publishing", names=self._present(self.work))
        self._move()

    def _move(self) -> None:
        """Move the outputs into place. If this is cut short, the next claim completes it."""
        names = self._state()["names"]
        if (self.work / METRICS).exists():
            _remove(self.path / METRICS)
        for name in reversed(OUTPUTS):
            if (self.work / name).exists():
                _remove(self.path / name)
                (self.work / name).rename(self.path / name)
            elif name not in names:
                _remove(self.path / name)  # left by the run that this one replaces
        _remove(self.work)

    def _check_free(self, inputs: Sequence[Path]) -> None:
        # Without a state, `work` is a folder of the user's, or ours killed while still empty.
        entries = self.work.iterdir() if self.work.exists() and not self._state() else ()
        if any(".partial" not in entry.name for entry in entries):
            raise InputError(f"{self.work} is in the way. Choose another {self.argument}.")
        taken = self._present(self.path)
        for name in taken:
            if any(each.resolve().is_relative_to((self.path / name).resolve()) for each in inputs):
                raise InputError(
                    f"The run would replace its own input, {self.path / name}. "
                    f"Choose another {self.argument}."
                )
        if taken and not self.overwrite:
            content = "an earlier run" if METRICS in taken else ", ".join(taken)
            raise InputError(
                f"{self.path} already holds {content}. Choose another {self.argument}, or add "
                "overwrite=true to replace it."
            )

    def _has_progress(self) -> bool:
        return any(self.work.rglob("*.ckpt"))

    @staticmethod
    def _present(directory: Path) -> list[str]:
        return [name for name in OUTPUTS if (directory / name).exists()]

    def _state(self) -> dict[str, Any]:
        try:
            return json.loads((self.work / _STATE).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return {}

    def _set_state(self, **changes: Any) -> None:
        text = json.dumps({**self._state(), **changes})
        with atomic_path(self.work / _STATE) as temporary:
            temporary.write_text(text, encoding="utf-8")


@contextmanager
def claim(
    path: Path, overwrite: bool, inputs: Sequence[Path] = (), argument: str = "output_dir"
) -> Iterator[RunDirectory]:
    """Hold `path` for one run. Refuses if anything there would be lost unasked."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{argument} is {path}, which is a file. Name a directory.")
    created = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {path}. Choose another {argument}.") from None
    directory = RunDirectory(path, overwrite, argument)
    try:
        if directory._state().get("status") == "publishing":
            directory._move()
        directory._check_free(inputs)
        yield directory
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
        with suppress(OSError):  # a run that wrote nothing leaves no empty directories
            for each in created:
                each.rmdir()


def input_files(config: Mapping[str, Any]) -> list[Path]:
    """The paths that the run reads, as the user gave them."""
    given = [config["data"].get(key) for key in FILE_KEYS]
    lists = [value if isinstance(value, list) else [value] for value in given if value is not None]
    return [Path(name).expanduser() for names in lists for name in names]


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
