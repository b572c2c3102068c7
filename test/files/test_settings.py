"""Settings files as people write them."""

from pathlib import Path

import numpy as np
import pytest

from spaceid_ros.errors import InputError
from spaceid_ros.files.settings_file import read_parameters, read_settings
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
        ("identify: ", "identify:\xa0", "no-break spaces"),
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
    assert (Path(__file__).parents[2] / "docs" / "settings.md").read_text() == page()


def test_a_choice_may_be_capitalised():
    assert parse_settings({"initial_momentum": "Zero", "odometry.twist_frame": "WORLD"}).odometry.twist_frame == "world"


def sections(tmp_path, *names):
    """Each section sets `imu.bias` to its number, and a prior of its own."""
    text = "".join(
        f'"{name}": {{ros__parameters: {{imu: {{topic: imu, bias: {number}.0}}, prior.l{number}.mass_sigma: 1.0}}}}\n'
        for number, name in enumerate(names)
    )
    (tmp_path / "s.yaml").write_text(text)
    return tmp_path / "s.yaml"


def test_each_of_two_robots_gets_its_own_section_and_a_command_asks_which(tmp_path):
    path = sections(tmp_path, "/chaser/**", "/tug/**")
    chaser, tug = read_settings(path, "chaser"), read_settings(path, "/tug")
    assert (chaser.imu.bias, chaser.topics, len(chaser.priors)) == (0, {"imu": "/chaser/imu"}, 1)
    assert (tug.imu.bias, tug.topics, len(tug.priors)) == (1, {"imu": "/tug/imu"}, 1)
    for namespace in (None, "/"):
        with pytest.raises(InputError, match=r"several robots: /chaser, /tug.*--namespace"):
            read_settings(path, namespace)
    with pytest.raises(InputError, match="no section for"):
        read_settings(sections(tmp_path, "/tug/**"), "chaser")
    assert read_settings(sections(tmp_path, "/**", "/tug/spaceid_estimator")).imu.bias == 1


def test_sections_are_matched_as_rclpy_matches_them(ros, tmp_path):
    import rclpy

    rng = np.random.default_rng(0)
    names = [
        "/*",
        "/*/*",
        "/a/**",
        "/a/*",
        "/b/**",
        "/a/b/**",
        "/**/n",
        "/*/n",
        "/a/n",
        "a/b/n",
        "/a/**/n",
        "/a/m",
        "/ab/**",
    ]
    for _ in range(12):
        path = sections(tmp_path, *rng.permutation(["/**", *rng.choice(names, 6, replace=False)]))
        namespace = str(rng.choice(["/", "/a", "/b", "/a/b"]))
        arguments = ["--ros-args", "--params-file", str(path)]
        node = rclpy.create_node(
            "n", context=ros.node.context, namespace=namespace, cli_args=arguments, enable_rosout=False,
            start_parameter_services=False, automatically_declare_parameters_from_overrides=True,
        )  # fmt: skip
        theirs = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
        assert parse_settings(read_parameters(path, "n", namespace)) == parse_settings(theirs), path.read_text()
