pytest_plugins = ["tests.slurm"]
