# Arguments of lightning.Trainer. Add any other with a plus: +trainer.profiler=simple
accelerator: cpu
devices: 1
enable_progress_bar: true
