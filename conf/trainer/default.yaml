_target_: heartnet.fitting.context.Hardware
accelerator: auto  # auto, cpu, gpu
devices: 1  # per node; more than one process trains with DDP
num_nodes: 1
precision: 32-true  # 32-true, bf16-mixed, 16-mixed
checkpoint_seconds: 15
