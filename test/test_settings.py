"""Settings files as people write them."""

from pathlib import Path

import pytest

from spaceid_ros.errors import InputError
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.settings import Prior, parse_settings
from spaceid_ros.settings.reference import page

TEXT = """# µ
/**:
  ros__parameters:
    use_sim_time: true
    identify: target
    imu: {topic: /imu, noise: 1e-4, bias: 1}
    joints.topic: /joint_states
    camera:
/spaceid_estimator:
  ros__parameters:
    initial_momentum: zero
/another_node:
  ros__parameters:
    speed: 3
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return read_settings(tmp_path / "s.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_is_read_as_it_was_meant(tmp_path, encoding, newline):
    settings = read(tmp_path, TEXT.replace("\n", newline), encoding)
    assert (settings.identify, settings.imu.noise, settings.imu.bias) == (("target",), 1e-4, 1.0)
    assert (settings.initial_momentum, settings.topics) == ("zero", {"imu": "/imu", "joints": "/joint_states"})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("noise", "nose", "Did you mean 'imu.noise'"),
        ("imu: ", "imo: ", "Did you mean 'imu.topic'"),
        ("identify", "identfy", "Did you mean 'identify'"),
        ("1e-4", "-1", "'imu.noise' must be between 0"),
        ("1e-4", "'0,1'", "must be a number"),
        ("1e-4", ".nan", "must be a number"),
        ("zero", "none", "one of unknown, zero"),
        ("camera:", "identify: base", "line 8: 'identify' is given twice"),
        ("camera:", "format_version: 2", "format_version"),
        ("camera:", "prior.target.mass: 3", "mass_sigma"),
        ("camera:", "prior.target.weight: 3", "Valid choices: com_sigma"),
        ("    camera:", "  imu.delay: 0.1", "outside 'ros__parameters'"),
        ("}", "", "not valid YAML, line"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, TEXT.replace(old, new))


def test_a_single_sigma_overrides_its_group():
    priors = parse_settings({"prior": {"base": {"com_z_sigma": 0, "com_sigma": 0.01, "com_z": 0.2}}}).priors
    assert priors == (Prior("base", "com_x", 0.01), Prior("base", "com_y", 0.01), Prior("base", "com_z", 0.0, 0.2))


def test_the_reference_page_is_current():
    assert (Path(__file__).parents[1] / "docs" / "settings.md").read_text() == page()
