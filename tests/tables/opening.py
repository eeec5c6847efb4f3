"""Reading a table as a run does."""

from pathlib import Path

from tests.support import experiment


def opened(path, *settings):
    return experiment(["env=table", f"env.path={Path(path).absolute()}", "alg=sh", *settings]).env


def notes(env):
    return "\n".join(env.provenance.notes)
