"""Lists what outside programs can depend on, one fact a line, reached by public names only.

`python path/to/surface.py`, run in a checkout of a release, prints that release's list.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import os
import pkgutil
import sys
import tempfile
import tomllib
from pathlib import Path
from unittest import mock

import click
from click.testing import CliRunner

PYTHON_NAMES = [
    "ecg.Analysis",
    "ecg.Beats",
    "ecg.Episode",
    "ecg.InputError",
    "ecg.Source",
    "ecg.analyze",
    "ecg.read",
    "ecg.detect.StreamDetector",
    "ecg.rhythm.find_episodes",
    "ecg.rhythm.find_vf",
    "ecg.synthetic.synthesize",
    "ecg.synthetic.synthesize_beats",
    "ecg.synthetic.RHYTHMS",
    "migrations.tenancy.confine",
    "migrations.tenancy.findable_by",
    "webapp.access.allow",
    "webapp.access.patient",
    "webapp.access.recording",
    "webapp.access.of_patient",
    "webapp.db.db",
    "webapp.navigation.add_link",
    "webapp.navigation.panel",
    "workers.full.analyze_recording",
    "workers.live.advance",
    "workers.sweep.sweep",
]
SETTINGS = [
    "BROKER_URL",
    "BULK_WORKERS",
    "DATABASE_URL",
    "DATA_DIR",
    "DEVICE_IDLE_S",
    "DEVICE_KEY",
    "LIVE_WORKERS",
    "LOG_LEVEL",
    "MAIL_FROM",
    "METRICS_TOKEN",
    "PUBLIC_URL",
    "SECRET_KEY",
    "SMTP_URL",
    "TRUSTED_PROXIES",
    "WEBHOOK_NETWORKS",
    "WEB_PROCESSES",
    "WEB_THREADS",
    "WEIGHTS_DIR",
]


def _project(root):
    return tomllib.loads((root / "pyproject.toml").read_text())


def nabz_command(root):
    return pkgutil.resolve_name(_project(root)["project"]["scripts"]["nabz"])


def commands(command, name="nabz"):
    yield name
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    yield from (f"{name} argument {place}" for place in range(len(arguments)))
    for option in command.params:
        for flag in (*option.opts, *option.secondary_opts) if option not in arguments else ():
            yield f"{name} {flag}" + ("" if option.is_flag else " VALUE")
            yield from (f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))
            if not option.required:
                yield f"{name} {flag} is optional"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from commands(command.get_command(context, child), f"{name} {child}")


def analyze_fields(command):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rr.csv")
        file.write_text("\n".join(map(str, ["rr_ms", *[800] * 400, 4000, *[760, 840] * 200])))
        printed = CliRunner().invoke(command, ["analyze", "--json", str(file)]).stdout
    return _keys(json.loads(printed), "")


def _keys(value, path):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    # What is evidence, and which kinds are found, depends on the models.
    elif isinstance(value, dict) and not path.endswith((".evidence", ".episodes")):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")


def routes(app):
    """With the endpoint's name, because the audit log stores it."""
    for rule in app.url_map.iter_rules():
        for method in rule.methods - {"HEAD", "OPTIONS"}:
            yield f"{method} {rule.rule} is {rule.endpoint}"


def api_fields(app):
    spec = app.test_client().get("/api/v1/openapi.json").json

    def fields(schema, path):
        if "$ref" in schema:
            schema = spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for part in (*schema.get("anyOf", ()), *schema.get("allOf", ()), *schema.get("oneOf", ())):
            yield from fields(part, path)
        yield from (f"{path}={value}" for value in schema.get("enum", ()) if value)
        if "items" in schema:
            yield from fields(schema["items"], f"{path}[]")
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from fields(inner, f"{path}.{name}")

    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            call = f"{method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"{call} ?{parameter['name']}"
                    yield from fields(parameter["schema"], f"{call} ?{parameter['name']}")
            bodies = {s: reply for s, reply in operation["responses"].items() if int(s) < 400}
            for status, body in {**bodies, "takes": operation.get("requestBody", {})}.items():
                for content in body.get("content", {}).values():
                    yield from fields(content.get("schema", {}), f"{call} {status} ")


def settings_read(root):
    """The names that `settings()` asks the environment for, or that the source passes to a call."""
    from models.settings import settings

    asked = set()

    class Spy(dict):
        def get(self, name, default=None):
            asked.add(name)
            return super().get(name, default)

    with mock.patch.object(os, "environ", Spy(os.environ)):
        settings.__wrapped__()
    packages = _project(root)["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]
    for file in (file for package in packages for file in (root / package).rglob("*.py")):
        for call in ast.walk(ast.parse(file.read_text())):
            if isinstance(call, ast.Call):
                given = (*call.args, *(keyword.value for keyword in call.keywords))
                asked |= {a.value for a in given if isinstance(a, ast.Constant)}
    return [f"NABZ_{name}" for name in SETTINGS if asked & {name, f"NABZ_{name}"}]


def celery_app():
    from celery.app.utils import find_app

    app = find_app("workers")
    app.loader.import_default_modules()
    return app


def tasks():
    app = celery_app()
    for name, task in app.tasks.items():
        if not name.startswith("celery."):
            yield name + _call(task.run)


def queues():
    return [queue.name for queue in celery_app().conf.task_queues]


def python_names():
    for name in PYTHON_NAMES:
        found = resolve(name)
        if inspect.isfunction(found):
            yield name + _call(found)
        elif inspect.isclass(found) and not issubclass(found, Exception):
            yield name + _call(found)
            if dataclasses.is_dataclass(found):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(found))
            for member in (m for m in vars(found) if m[0] != "_"):
                value = getattr(found, member)
                yield f"{name}.{member}" + (_call(value) if inspect.isroutine(value) else "")
        else:
            yield name


def resolve(name):
    owner, _, member = name.rpartition(".")
    try:
        found = importlib.import_module(owner)
    except ModuleNotFoundError:
        found = resolve(owner)
    if member in getattr(found, "__dataclass_fields__", ()):
        return found.__dataclass_fields__[member]
    return getattr(found, member)


def _call(function):
    """The signature without types or defaults' values: `(path, fs=..., *, lead=...)`."""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def _print_all(root):
    from models import embedded, schema, settings
    from webapp.app import create_app

    with tempfile.TemporaryDirectory(prefix="nabz-") as folder:
        settings.configure(data_dir=folder)
        try:
            schema.migrate()
            app = create_app()
            found = {
                "command": commands(nabz_command(root)),
                "analyze": analyze_fields(nabz_command(root)),
                "route": routes(app),
                "api": api_fields(app),
                "setting": settings_read(root),
                "task": tasks(),
                "queue": queues(),
                "python": python_names(),
            }
            for kind, facts in found.items():
                print(*(f"{kind} {fact}" for fact in sorted(set(facts))), sep="\n")
        finally:
            embedded.stop(Path(folder).resolve())


if __name__ == "__main__":
    sys.path.insert(0, os.getcwd())
    _print_all(Path.cwd())
