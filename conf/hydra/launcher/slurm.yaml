# Nodes, tasks and GPUs follow from trainer.num_nodes, trainer.devices and trainer.accelerator.
_target_: hydra_plugins.tcn_lightning_plugins.plugins.SlurmLauncher
wait: true # false returns once the jobs are submitted
runs_per_gpu: 1 # at a time in one SLURM job, sharing its GPU and cores
runs_per_job: 1 # in all, for a site that limits the jobs in the queue
max_running: 64
max_array_size: null # null asks the cluster
poll_seconds: 20

time: 240 # minutes, or "4:00:00" in quotes; a job that needs more is requeued and resumes
signal_delay_s: 120
max_requeues: 50

job_name: tcn-lightning
partition: null
account: null
qos: null
constraint: null
exclude: null
gres: null # instead of --gpus-per-node, such as gpu:a100:2
cpus_per_task: 4
mem: null # per node, such as 16G
setup: [] # shell lines before the job, such as "module load cuda"
additional_parameters: {} # any other option of sbatch
