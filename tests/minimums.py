"""Prints the requirements of `make install-minimums`: fairbeam and all its extras, each dependency at its minimum."""

import re
import tomllib

from locations import ROOT


def canonical(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def locked_versions():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    return {canonical(name): version for name, _, version in (line.partition("==") for line in lines) if version}


def minimum_requirements(project):
    """Tools of the extra `dev` may declare no minimum, and then keep their locked version."""
    extras = project["optional-dependencies"]
    groups = {"dependencies": project["dependencies"], **extras}
    minimums, unbounded = {}, {}
    for group, requirements in groups.items():
        for requirement in requirements:
            name = canonical(re.match(r"[\w.-]+", requirement)[0])
            if bound := re.search(r"(?:>=|==|~=)\s*([\w.]+)", requirement.partition(";")[0]):
                if minimums.setdefault(name, bound[1]) != bound[1]:
                    raise ValueError(f"pyproject.toml: {name} has two minimum versions. Keep one.")
            elif name != project["name"]:
                unbounded[name] = group
    for name in unbounded.keys() - minimums.keys():
        if unbounded[name] != "dev":
            raise ValueError(f"pyproject.toml: {name} has no minimum version. Give it one with >=.")
        minimums[name] = locked_versions()[name]
    return [f"-e .[{','.join(extras)}]", *(f"{name}=={version}" for name, version in sorted(minimums.items()))]


def declared_project():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


if __name__ == "__main__":
    print(*minimum_requirements(declared_project()), sep="\n")
