"""What was written against release 3a2dca2 keeps working. The surface may grow, never shrink."""

import ast
import importlib
import inspect
import runpy
from pathlib import Path

import pytest
from gunicorn.util import load_class
from gunicorn.workers.gthread import ThreadWorker

from tests.compatibility import surface

ROOT = Path(__file__).resolve().parents[2]


def released(kind):
    lines = Path(__file__).with_name("surface_3a2dca2.txt").read_text().splitlines()
    facts = [line.partition(" ")[2] for line in lines if line.startswith(f"{kind} ")]
    assert facts
    return facts


def lost(kind, today):
    return sorted(set(released(kind)) - set(today))


def assert_takes_the_same_calls(function, parameters):
    then = ast.parse(f"def f({parameters}: ...").body[0].args
    now = inspect.signature(function)
    in_order = [argument.arg for argument in then.args]
    assert list(now.parameters)[: len(in_order)] == in_order
    needed = in_order[: len(in_order) - len(then.defaults)]
    named = dict(zip((a.arg for a in then.kwonlyargs), then.kw_defaults, strict=True))
    now.bind(*needed, **{name: None for name, default in named.items() if default is None})
    now.bind(*in_order, *["more"] * bool(then.vararg), **named)
    now.bind(**dict.fromkeys(in_order), **named)


def test_every_command_and_flag_remains():
    assert lost("command", surface.commands(surface.nabz_command(ROOT))) == []


def test_analyze_prints_every_field():
    assert lost("analyze", surface.analyze_fields(surface.nabz_command(ROOT))) == []


def test_every_route_keeps_its_address_and_the_name_that_the_audit_log_stores(app):
    assert lost("route", surface.routes(app)) == []


def test_the_api_keeps_every_parameter_and_field(app):
    assert lost("api", surface.api_fields(app)) == []


def test_every_setting_is_still_read():
    assert lost("setting", surface.settings_read(ROOT)) == []


@pytest.mark.parametrize("task", released("task"))
def test_a_task_queued_by_the_release_finds_its_worker(database, task):
    name, _, parameters = task.partition("(")
    tasks = surface.celery_app().tasks
    assert name in tasks
    assert_takes_the_same_calls(tasks[name].run, parameters)


def test_workers_can_be_started_on_the_same_queues(database):
    assert lost("queue", surface.queues()) == []


@pytest.mark.parametrize("fact", released("python"))
def test_a_python_name_takes_the_same_calls(fact):
    name, _, parameters = fact.partition("(")
    found = surface.resolve(name)
    if parameters:
        assert_takes_the_same_calls(found, parameters)


def test_wsgi_gives_the_app_under_both_names(database, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])
    module = runpy.run_module("wsgi")
    assert module["application"] is module["app"]
    assert module["app"].test_client().get("/login").status_code == 200


def test_gunicorn_finds_its_settings():
    named = importlib.import_module("webapp.gunicorn_config").worker_class
    assert issubclass(load_class(named), ThreadWorker)


@pytest.mark.parametrize(
    "module",
    [
        "ecg.warm_up",
        "ecg.detect.training",
        *(
            f"benchmarks.{name}"
            for name in [
                "alert_latency",
                "detectors",
                "firmware_detector",
                "fleet",
                "growth",
                "holter",
                "ingest",
                "label_latency",
                "rhythms",
            ]
        ),
    ],
)
def test_a_documented_module_runs_with_python_m(module):
    """Looked at and not run: they train or measure for minutes."""
    spec = importlib.util.find_spec(module)
    if spec.submodule_search_locations:
        assert importlib.util.find_spec(f"{module}.__main__")
    else:
        assert '__name__ == "__main__"' in Path(spec.origin).read_text()
