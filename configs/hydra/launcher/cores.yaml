# joblib on this machine, with as many jobs as the cores can carry.
defaults: [joblib, _self_]
n_jobs: ${workers:${trainer.threads},${trainer.cores}}
inner_max_num_threads: ${trainer.threads}
batch_size: "1"
