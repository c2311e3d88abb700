# Worker processes on this machine, as many as the cores can carry. With one, the jobs run in the command's own process.
_target_: adr.cli.multirun.launcher.CoresLauncher
n_jobs: ${workers:${trainer.threads},${trainer.cores}}
inner_max_num_threads: ${trainer.threads}
