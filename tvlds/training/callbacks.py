"""Callbacks and plug-ins for a search along λ."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from tvlds.files import atomic_path


class AtomicCheckpointIO(TorchCheckpointIO):
    """Checkpoints that a kill cannot leave half-written, even when /tmp is another disk."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(Path(path)) as temporary:
            torch.save(checkpoint, temporary)
