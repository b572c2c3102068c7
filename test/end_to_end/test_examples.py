"""The commands of each example, run as its page gives them, find its true values."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from spaceid_ros.cli.main import main

ROOT = Path(__file__).parents[2]
FOUND = {"cubesat": ("ixx", "iyy", "izz"), "air-table": ("mass", "com_x", "com_y", "izz")}


def commands(name):
    block = re.search(r"```sh\n(.*?)```", (ROOT / "examples" / name / "README.md").read_text(), re.DOTALL)[1]
    return block.replace("\\\n", "").splitlines()


@pytest.mark.parametrize("name", sorted(each.parent.name for each in ROOT.glob("examples/*/README.md")))
def test_an_example_finds_its_truth(name, tmp_path, monkeypatch, capsys):
    left_by_a_user = shutil.ignore_patterns("*.urdf", "*.yaml")
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=left_by_a_user))
    *first, last = (shlex.split(line)[1:] for line in commands(name))
    assert [main(words) for words in first] == [0, 0]
    capsys.readouterr()
    assert main([*last, "--json"]) == 0
    system = json.loads(capsys.readouterr().out)["system"]
    assert not set(FOUND[name]) & set(system["undetermined"])
    for key, true in json.loads(Path("truth.json").read_text()).items():
        if key not in system["undetermined"]:
            assert abs(system["value"][key] - true) < 4 * system["sigma"][key], key


def test_the_spacecraft_page_shows_the_example_s_commands():
    page = (ROOT / "docs" / "spacecraft.md").read_text()
    assert all(f"$ {line}\n" in page for line in commands("cubesat"))
