# Arguments of lightning.Trainer. Add any other with a plus: +trainer.profiler=simple
accelerator: cpu
devices: 1
enable_progress_bar: true
max_epochs: -1 # the most values of λ, or epochs of a neural model; -1: no limit
