defaults: [submitit_slurm, _self_]
submitit_folder: ${hydra.sweep.dir}/slurm/%j
nodes: ${trainer.num_nodes}
tasks_per_node: ${trainer.devices}
cpus_per_task: 2
mem_gb: 8
timeout_min: 240
max_num_timeout: 10
additional_parameters:
  requeue: true
