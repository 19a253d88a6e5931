"""The command line in this process, which saves a second of imports a call."""

import json

from typer.testing import CliRunner

from gaitlens.cli import app


def run(*arguments, **options):
    """A refusal is raised, as it is before `main` words it."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)
    assert done.exit_code == 0, done.output
    return done


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)
