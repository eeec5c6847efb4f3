"""A Hydra application that is tuned by Hydra's Optuna sweeper, with our sampler."""

import sys

import hydra

if hydra.__version__.startswith("1.3."):
    sys.exit(
        "This example needs Hydra 1.4: "
        "pip install 'hydra-core>=1.4.0rc3' 'hydra-optuna-sweeper>=1.4.0rc3'"
    )

# Hydra makes only those objects from YAML that the application allows.
ALLOWED = ["metasrm_runner.optuna_sampler", "optuna.load_study"]


@hydra.main(config_path="conf", config_name="train", execution_whitelist=ALLOWED)
def loss(config):
    return (config.x - config.best) ** 2


if __name__ == "__main__":
    loss()
