"""The public surface as JSON. To record a release, run this file into `tests/stored/surface/COMMIT.json`."""

import importlib
import inspect
import json
import re
from pathlib import Path

import typer.main

import gpu_lagtrack as lt


def first_module(*names):
    """A release may keep its private modules elsewhere."""
    for name in names[:-1]:
        try:
            return importlib.import_module(name)
        except ImportError:
            pass
    return importlib.import_module(names[-1])


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def instances():
    """Attributes that are set in `__init__` show only on an object."""
    mesh = lt.Mesh.box([0, 1], [0, 1], [0, 1])
    flow, walls = lt.Flow(mesh, 0), dict.fromkeys(mesh.patches, "mirror")
    sim = lt.Simulation(flow, lt.VolumeSource(1), boundaries=walls, backend="numpy", keep_finished=True)
    results = sim.results()
    series = lt.FlowSeries([0, 1], [flow, flow])
    return [mesh, flow, series, sim, sim.counts, sim.particles, sim.finished, results, results.plot]


def python_surface():
    """Members are public if the Python reference names them."""
    documented = set(re.findall(r"\w+", (Path(lt.__file__).parents[1] / "docs/python.md").read_text()))
    return members(documented)


def members(wanted):
    owners = {name: getattr(lt, name) for name in lt.__all__}
    found = {}
    for name, owner in owners.items():
        is_error = inspect.isclass(owner) and issubclass(owner, Exception)
        found[name] = parameters(owner) if callable(owner) and not is_error else None
        if is_error:
            found |= {f"{name} is a {base.__name__}": None for base in owner.__mro__[1:]}
    for owner in instances():
        for name in wanted.intersection(dir(owner)):
            member = inspect.getattr_static(owner, name)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            found[f"{type(owner).__name__}.{name}"] = parameters(getattr(owner, name)) if is_method else None
    return dict(sorted(found.items()))


def flags():
    app = typer.main.get_command(first_module("gpu_lagtrack.cli.commands", "gpu_lagtrack.cli").app)
    return sorted(
        f"{name} {f'<{place}>' if option.param_type_name == 'argument' else flag}" + " (required)" * option.required
        for name, command in {"": app, **app.commands}.items()
        for place, option in enumerate(command.params)
        for flag in option.opts
    )


def case_keys():
    schema = first_module("gpu_lagtrack.study.case.schema", "gpu_lagtrack.case.schema")
    keys = []
    for name, table in vars(schema).items():
        if inspect.isclass(table) and issubclass(table, schema.Table):
            keys += [f"{name} {key}" + " (required)" * field.is_required() for key, field in table.model_fields.items()]
            for kind, (needed, optional) in getattr(table, "KEYS", {}).items():
                keys += [f"{name} {kind}", *(f"{name} {kind} {key}" for key in optional.split())]
                keys += [f"{name} {kind} {key} (required)" for key in needed.split()]
    return sorted(keys)


if __name__ == "__main__":
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in python_surface().items())
    print(f'{{"python": {{\n{rows}}},\n"flags": {json.dumps(flags())},\n"keys": {json.dumps(case_keys())}}}')
