"""Callbacks and plug-ins for a search along λ."""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import lightning as L
import torch
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.plugins.io import TorchCheckpointIO
from tqdm import tqdm

from tvlds.files import atomic_path


class AtomicCheckpointIO(TorchCheckpointIO):
    """Checkpoints that a kill cannot leave half-written, even when /tmp is another disk."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(Path(path)) as temporary:
            torch.save(checkpoint, temporary)

    def load_checkpoint(self, path: str | Path, *_: Any, **__: Any) -> dict[str, Any]:
        """Load tensors and plain values only, whatever this version of Lightning would do."""
        return torch.load(path, map_location="cpu", weights_only=True)


class PathCheckpoint(Checkpoint):
    """Saves a search at its end, and on the way as often as costs a twentieth of its time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._due = 0.0

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        ending = trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
        if (start := time.monotonic()) >= self._due or ending:
            trainer.save_checkpoint(self.path)
            self._due = start + 20 * (time.monotonic() - start)


class HistoryReplay(L.Callback):
    """Logs the epochs that a resumed search had already done."""

    def on_train_start(self, trainer: L.Trainer, pl_module: Any) -> None:
        for logger in trainer.loggers:
            for epoch, row in enumerate(pl_module.history):
                logger.log_metrics({**row, "epoch": epoch}, step=epoch)


class PathProgressBar(ProgressBar):
    """One bar for the whole path, where Lightning's would draw one for each λ."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm | None = None

    def disable(self) -> None:
        """Lightning calls this in every process but the first; a path runs in one."""

    def on_train_start(self, trainer: L.Trainer, pl_module: Any) -> None:
        self._bar = tqdm(
            desc=f"{pl_module.penalty} path",
            total=len(pl_module.lams),
            initial=len(pl_module.history),
            bar_format="{desc:<10} {n_fmt:>3}/{total_fmt} |{bar:20}| {elapsed}{postfix}",
            mininterval=0.1 if sys.stderr.isatty() else 10,  # a log file keeps every redraw
            miniters=1,
        )

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        assert self._bar is not None
        text = "λ {lam:.3g}, validation {val_mse:.4g}, groups {groups:,}"
        self._bar.set_postfix_str(text.format(**pl_module.history[-1]), refresh=False)
        self._bar.update(len(pl_module.history) - self._bar.n)

    def on_train_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, trainer: L.Trainer, pl_module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, pl_module)
