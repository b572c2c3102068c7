"""The pages, made from the command line and opened in a real browser."""

import json
import os
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.sax.saxutils import escape

import pytest

from spaceid_ros.cli.main import main
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import Simulation

NAME = "<img src=x onerror=console.error(1)>$\\q{&"  # of the unknown link and of the robot
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.texts, self.tags, self.links = [], set(), []
        self.feed(path.read_text(encoding="utf-8"))
        self.plots = [b64decode(link.partition(",")[2]).decode() for link in self.links if "svg" in link[:20]]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, experiment = tmp_path_factory.mktemp("reports"), replace(varied("gyro-only", 0), duration=20.0)
    write_bag(folder / "bag", Simulation(experiment, 0), experiment.settings())
    urdf = with_inertials(experiment.urdf, experiment.guess)
    (folder / "guess.urdf").write_text(re.sub('"(target|servicer)"', lambda _: f'"{escape(NAME)}"', urdf))
    (folder / "config.yaml").write_text(settings_text({**experiment.settings_tree(), "identify": [NAME]}))
    assert (
        main([*words("identify", folder), f"--write-urdf={folder}/found.urdf", f"--report={folder}/identify.html"]) == 0
    )
    assert main([*words("validate", folder), f"--report={folder}/validate.html"]) == 3
    assert (
        main(["campaign", "ning", "--runs=3", "--noise=0.01", "--workers=1", f"--report={folder}/campaign.html"]) == 0
    )
    return folder


def words(command, folder, urdf="guess"):
    return [command, f"{folder}/bag", f"--urdf={folder}/{urdf}.urdf", f"--config={folder}/config.yaml"]


def test_the_identification_page_has_the_verdict_first_and_the_numbers_of_the_json(folder, capsys):
    assert main([*words("identify", folder), "--json"]) == 0
    body, page = json.loads(capsys.readouterr().out)["bodies"][NAME], Parsed(folder / "identify.html")
    order = ["The data fit the model, and determine all 10 values.", "Estimates", "Over time", "Measured and predicted"]
    order += ["Residuals", "What is undetermined", "Data faults", "Inputs and version"]
    assert sorted(order, key=page.texts.index) == order
    value, sigma = page.texts[page.texts.index("mass") + 1 :][:2]
    assert float(value) == pytest.approx(body["value"]["mass"], abs=body["sigma"]["mass"] / 10)
    assert float(sigma[1:]) == pytest.approx(body["sigma"]["mass"], rel=0.06)
    assert len(page.plots) == 3 and "mass (kg)" in page.plots[0] and "x (rad/s)" in page.plots[1]


@pytest.mark.parametrize("name", ["identify", "validate", "campaign"])
def test_a_page_needs_no_network_and_keeps_names_as_text(folder, name):
    page = Parsed(folder / f"{name}.html")
    assert page.plots and all(link.startswith("data:") for link in page.links) and "script" not in page.tags
    assert name == "campaign" or any(text.endswith(NAME) for text in page.texts)


def test_the_identified_urdf_validates(folder, capsys):
    assert main([*words("validate", folder, "found"), "--json", "--start=5"]) == 0
    assert json.loads(capsys.readouterr().out)["channels"]["gyro"]["ratio"] == pytest.approx(1, abs=0.1)


def test_a_page_says_what_would_determine_the_rest(folder, tmp_path):
    assert main([*words("identify", folder), "--end=1", f"--report={tmp_path}/short.html"]) == 0
    texts = Parsed(tmp_path / "short.html").texts
    assert any(text.startswith(f"{NAME}: ") and "izz" in text for text in texts) and "What would fix it:" in texts


@pytest.mark.parametrize("command", ["identify", "validate"])
def test_a_page_that_cannot_be_written_is_bad_input(folder, command, capsys):
    assert main([*words(command, folder), f"--report={folder}/nowhere/page.html"]) == 2
    assert "does not exist" in capsys.readouterr().err


def test_identify_without_a_report_imports_no_plotting(folder):
    code = "import sys; from spaceid_ros.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code, *words("identify", folder), "--end=2"], capture_output=True, text=True
    )
    modules = run.stdout.splitlines()[-1].split()
    assert "spaceid_ros.estimation.running.window" in modules and not {"matplotlib", "scipy.optimize"} & set(modules)


# Once all frames have loaded, this page logs what each one shows.
PROBE = """<script>onload = () => { for (const frame of document.querySelectorAll("iframe")) {
  const page = frame.contentDocument, inked = [...page.images].map(image => {
    const canvas = document.createElement("canvas").getContext("2d");
    canvas.drawImage(image, 0, 0, 300, 150);
    const pixels = canvas.getImageData(0, 0, 300, 150).data;
    return pixels.filter((red, at) => at % 4 == 0 && Math.abs(red - pixels[at + 2]) > 15).length;
  });
  const root = page.documentElement;
  console.log("PROBE " + JSON.stringify([inked, root.scrollWidth <= root.clientWidth, page.title]) + " END");
}}</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_chromium_draws_every_plot_without_an_error(folder, tmp_path):
    names = ("identify", "validate", "campaign")
    frames = "".join(f'<iframe width="1100" height="800" src="{name}.html"></iframe>' for name in names)
    (folder / "probe.html").write_text(f"<!DOCTYPE html>{PROBE}{frames}")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path}", (folder / "probe.html").as_uri()]
    log = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stderr
    console = [line for line in log.splitlines() if ":CONSOLE" in line]
    assert len(console) == len(names) and all("PROBE" in line for line in console), log
    shown = [json.loads(re.search("PROBE (.*) END", line)[1]) for line in console]
    assert shown[0][2] == f"Identification: {NAME}"
    for name, (coloured_pixels, fits_the_width, _) in zip(names, shown, strict=True):
        assert len(coloured_pixels) == len(Parsed(folder / f"{name}.html").plots)
        assert min(coloured_pixels) > 200 and fits_the_width
