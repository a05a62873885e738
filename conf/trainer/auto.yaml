# One GPU if there is one, or else the CPU. Lightning's other options need a plus: +trainer.profiler=simple
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto # several devices always mean DDP
precision: 32-true # bf16-mixed, 16-mixed
max_epochs: 8
max_steps: -1
max_time: null
limit_train_batches: null
accumulate_grad_batches: 1
gradient_clip_val: 1.0
deterministic: false
enable_progress_bar: true
