"""Plugins, found as they are once installed."""

import sys
import tomllib


def write_metadata(folder, name, groups):
    """What an installer makes of a pyproject.toml."""
    (metadata := folder / f"{name.replace('-', '_')}-1.0.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
    sections = [f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in each.items()) for group, each in groups.items()]
    (metadata / "entry_points.txt").write_text("".join(sections))


def install_example(example, site, monkeypatch):
    project = tomllib.loads((example / "pyproject.toml").read_text())["project"]
    write_metadata(site, project["name"], project["entry-points"])
    monkeypatch.setattr(sys, "path", [*sys.path, str(site), str(example)])
