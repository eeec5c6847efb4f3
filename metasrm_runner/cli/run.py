"""metasrm-run: simulate one configuration or a sweep, and store the results.

Most imports are inside the functions, so that --help and errors in settings do not wait for them.
"""

import argparse
from collections.abc import Sequence

from metasrm_runner.cli.program import command, listing
from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.runner.config.flags import read_run_flags, request_from, run_parser
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import GROUPS, SearchPath

_HELP = """\
groups:
{groups}

common keys:
  env.arms  env.dim  env.noise_sd  env.task_sd  env.meta_sd  horizon.tasks
  horizon.rounds  recommend  seeds  first_seed  jobs  backend  output_dir
  (--cfg lists every key of a choice of groups)

examples:
  metasrm-run env=linear alg=bmeta
  metasrm-run -m env=linear env.dim=2,4,8 alg=bmeta,fmeta
  metasrm-run env=table env.path=scores.csv alg=ebmeta base=toptwo
  metasrm-run seeds=1000 output_dir=outputs/long    # run it again to resume
"""


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-run."""
    parser = run_parser()
    flags = read_run_flags(parser, argv)
    parser.answer_help(flags, lambda: _epilog(flags))
    request = request_from(flags)
    if flags.cfg:
        _print_settings(request, flags.package)
    else:
        _run(request)


def _run(request: Request) -> None:
    """Check the settings, simulate, and print the summary and the names of the files."""
    from metasrm_runner.runner.config.plan import plan_run

    plan = plan_run(request)

    from metasrm_runner.results.results import Results
    from metasrm_runner.runner.comparing import folder_for
    from metasrm_runner.runner.execution import execute, raise_failures

    folder = folder_for(plan)
    executed = execute(plan, request, folder)
    if executed.results:
        print(f"\n{Results(executed.results)}\n")
        for file in executed.files:
            print(file)
    raise_failures(executed.failures, executed.results, request.command("metasrm-run", folder))


def _print_settings(request: Request, package: str | None) -> None:
    """Print the settings as YAML for --cfg, or only those of the group `package`."""
    from metasrm_runner.runner.config.plan import plan_run
    from metasrm_runner.runner.config.snapshot.settings import settings_of, to_yaml

    plan = plan_run(request)
    content = settings_of(plan)
    if package is not None and package != "_global_":  # Hydra's name for all the settings
        groups = [key for key, value in content.items() if isinstance(value, dict)]
        if package not in groups:
            reason = "varies within the sweep" if package in GROUPS else "is not a group"
            raise ConfigError(f"--package {package} {reason}. {suggest(package, groups)}")
        content = content[package]
    for note in plan.notes:
        report(note)
    print(to_yaml(content), end="")


def _epilog(flags: argparse.Namespace) -> str:
    """Return the end of --help, which lists each group's options, the user's among them."""
    config_paths = [flags.config_path] if flags.config_path else []
    search_path = SearchPath.with_folders(added=flags.config_dir, leading=config_paths)
    groups = [*GROUPS, "experiment"]
    for folder in search_path.user_folders:
        for path in sorted(folder.iterdir()):
            if path.name not in groups and search_path.is_group(path.name):
                groups.append(path.name)
    lines = [listing(f"{group:<10} ", search_path.options(group)) for group in groups]
    return _HELP.format(groups="\n".join(lines))
