# Use with trainer=gpu.
defaults: [slurm, _self_]
gpus_per_node: ${trainer.devices}
cpus_per_task: 4
mem_gb: 16
