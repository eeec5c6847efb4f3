"""A Hydra application that is tuned by Hydra's Optuna sweeper, with our sampler."""

import hydra

# Hydra makes only those objects from YAML that the application allows.
ALLOWED = ["metasrm_runner.optuna_sampler", "optuna.load_study"]


@hydra.main(config_path="conf", config_name="train", execution_whitelist=ALLOWED)
def loss(config):
    return (config.x - config.best) ** 2


if __name__ == "__main__":
    loss()
