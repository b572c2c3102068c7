"""URDF and xacro as people write them, and the identified inertials written back."""

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose

from spaceid_ros.cli.main import main
from spaceid_ros.errors import InputError
from spaceid_ros.files.urdf_file import read_robot, read_urdf, with_inertials
from spaceid_ros.model.inertial import to_values
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.urdf import MAX_LINKS, parse_urdf
from spaceid_ros.sim import robots

BODY = '<inertial><origin rpy="{}"/><mass value="2"/><inertia ixx="1" iyy="2" izz="2.5"/></inertial>'
HEAVY = BODY.format("0 0 0")


def urdf(*parts):
    return f'<robot name="r">{"".join(parts)}</robot>'


def link(name, content=HEAVY):
    return f'<link name="{name}">{content}</link>'


def joint(parent, child, kind="fixed", content=""):
    return (
        f'<joint name="{child}_joint" type="{kind}"><parent link="{parent}"/><child link="{child}"/>{content}</joint>'
    )


def test_a_turned_inertial_origin():
    robot = parse_urdf(urdf(link("a", BODY.format(f"0 0 {np.pi / 2}"))))
    assert_allclose(to_values(robot.links["a"].linear), [2, 0, 0, 0, 2, 0, 0, 1, 0, 2.5], atol=1e-12)


def test_a_world_root_control_tags_and_missing_meshes():
    mesh = '<visual><geometry><mesh filename="package://nowhere/a.dae"/></geometry></visual>'
    control = '<ros2_control name="c"><joint name="b_joint"/></ros2_control>'
    robot = parse_urdf(
        urdf(
            link("world", ""),
            link("a", HEAVY + mesh),
            link("b"),
            joint("world", "a", "floating"),
            joint("a", "b", "continuous"),
            control,
        )
    )
    assert (robot.base_link, list(robot.links), list(robot.joint_index), robot.warnings) == (
        "a",
        ["a", "b"],
        ["b_joint"],
        (),
    )


def test_a_base_link_below_the_root_keeps_what_is_fixed_to_it():
    robot = parse_urdf(urdf(link("plate"), link("bus"), joint("plate", "bus", content='<origin xyz="0 0 1"/>')), "bus")
    assert robot.mass == 4
    assert_allclose(Kinematics(robot, np.zeros((1, 0)), np.zeros((1, 0))).frame("plate").position, [[0, 0, -1]])


def test_missing_limits_and_impossible_inertias_load_with_a_warning():
    robot = parse_urdf(urdf(link("a"), link("b", HEAVY.replace("2.5", "9")), joint("a", "b", "revolute")))
    assert "'b_joint' has no <limit>" in robot.warnings[0]
    assert "'b' has an impossible inertia" in robot.warnings[1]


def test_a_mimic_of_a_mimic():
    follows = '<mimic joint="{}_joint" multiplier="2" offset="0.1"/>'
    robot = parse_urdf(
        urdf(
            *map(link, "abcd"),
            joint("a", "b", "continuous"),
            joint("b", "c", "continuous", follows.format("b")),
            joint("c", "d", "continuous", follows.format("c")),
        )
    )
    last = robot.links["d"].joint
    assert (last.leader, last.multiplier, last.offset) == ("b_joint", 4, pytest.approx(0.3))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<robot><link", "not well-formed"),
        ("<sdf/>", "not <robot>"),
        (urdf(link("a"), link("a")), "two links called 'a'"),
        (urdf(link("a"), link("b")), "no single root"),
        (urdf(link("a"), link("b"), joint("a", "c")), "Valid choices: a, b"),
        (urdf(link("a"), link("b"), joint("a", "b"), joint("b", "a")), "loop"),
        (urdf(link("a"), link("b"), joint("a", "b", "ball")), "continuous, fixed"),
        (urdf(link("a"), link("b"), joint("a", "b", "continuous", '<axis xyz="0 0 0"/>')), "length zero"),
        (urdf(link("a", HEAVY.replace('"2"', '"2,5"'))), 'value="2,5"'),
        (urdf(link("a", HEAVY.replace('"2"', '"nan"'))), "finite"),
        (urdf(link("a", HEAVY.replace('value="2"', 'value="-2"'))), "negative mass"),
        (urdf(link("a", HEAVY.replace("value", "kg"))), "has no <mass value"),
        ('<!DOCTYPE r [<!ENTITY e SYSTEM "mass.txt">]>' + urdf(link("a", "&e;")), "entity"),
        (urdf(link("a", "<x>" * 100 + "</x>" * 100)), "deep"),
        (urdf(*(link(number, "") for number in range(MAX_LINKS + 1))), str(MAX_LINKS)),
        (urdf(link("a")) + " " * 10_000_000, "limit"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_a_broken_urdf_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_urdf(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = '<?xml version="1.0" encoding="utf-8"?>\r\n<!-- µ, é -->\r\n' + urdf(link("bühne"))
    (tmp_path / "r.urdf").write_bytes(text.encode(encoding))
    assert read_robot(tmp_path / "r.urdf").links["bühne"].linear[0] == 2


def test_xacro_with_an_include(tmp_path):
    head = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    macro = (
        '<xacro:macro name="part" params="m">'
        + link("a", HEAVY.replace('value="2"', 'value="${2 * m}"'))
        + "</xacro:macro>"
    )
    (tmp_path / "parts.xacro").write_text(head + macro + "</robot>", encoding="utf-16")
    (tmp_path / "r.xacro").write_text(head + '<xacro:include filename="parts.xacro"/><xacro:part m="3"/></robot>')
    assert read_robot(tmp_path / "r.xacro").mass == 6
    (tmp_path / "parts.xacro").write_text('<!DOCTYPE r [<!ENTITY e "3">]>' + head + macro + "</robot>")
    with pytest.raises(InputError, match="entity"):
        read_robot(tmp_path / "r.xacro")


def test_writing_changes_the_named_inertials_and_nothing_else(tmp_path):
    values = np.array([40.0, 0.1, -0.2, 0.3, 3, 0.1, 0.2, 4, 0.3, 5])
    original = robots.servicer().replace("\n", "\r\n")
    (tmp_path / "r.urdf").write_bytes(original.encode())
    written = with_inertials(read_urdf(tmp_path / "r.urdf"), {"target": values, "link2": values})
    for name in ("target", "link2"):
        assert_allclose(to_values(parse_urdf(written).links[name].linear), values)
    kept = written.split("\r\n")
    lost = [line.strip() for line in original.split("\r\n") if line not in kept]
    assert len(lost) == 4
    assert lost[-1] == '<link name="target"/>'
    assert pin.computeTotalMass(pin.buildModelFromXML(written, pin.JointModelFreeFlyer())) == pytest.approx(
        685 - 28 + 80
    )


@pytest.mark.parametrize("kind", ["floating", "planar"])
def test_the_link_on_a_free_joint_floats_and_an_empty_wheel_is_named(kind):
    parts = [link("map", ""), link("odom", ""), link("bus"), link("wheel", ""), link("debris")]
    parts += [joint("map", "odom"), joint("odom", "bus", kind), joint("bus", "wheel", "continuous")]
    robot = parse_urdf(urdf(*parts, joint("bus", "debris", "floating")))
    assert (robot.base_link, list(robot.links)) == ("bus", ["bus", "wheel"])
    assert robot.warnings[0].endswith("left out: debris.") and robot.warnings[1].endswith("weigh nothing: wheel.")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<origin ypr="1 0 0"/>', "attribute 'ypr' of <origin> is not understood"),
        ('<orgin xyz="1 0 0"/>', "Did you mean 'origin'"),
        ('<axis xyz="0 0 1"/><axis xyz="0 1 0"/>', "second <axis>"),
        ('<limit velocty="1"/>', "Did you mean 'velocity'"),
        ('<origin quat_xyzw="0 0 1 0"/>', 'version="1.1"'),
        ('<origin quat_xyzw="0 0 1 0" rpy="0 0 1"/>', "the second is ignored"),
        ('<mimic joint="gone"/>', "mimics 'gone'"),
    ],
)
def test_nothing_in_a_joint_is_passed_over_in_silence(content, words):
    (warning,) = parse_urdf(urdf(link("a"), link("b"), joint("a", "b", "continuous", content))).warnings
    assert "'b_joint'" in warning and words in warning


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("inertial>", "intertial>", "Did you mean 'inertial'"), ("izz", "Izz", "'Izz'"), (' iyy="2"', "", "no iyy")],
)
def test_nothing_in_an_inertial_is_passed_over_in_silence(old, new, words):
    assert words in parse_urdf(urdf(link("a", HEAVY.replace(old, new)))).warnings[0]


@pytest.mark.parametrize(
    ("content", "limits"),
    [
        ('<limit upper="2" velocity="1"/>', (0, 2, 1, np.inf)),
        ('<limit lower="-2" upper="2" acceleration="0.5" deceleration="0.2"/>', (-2, 2, np.inf, 0.2)),
        ('<limit lower="-2" upper="2"/><safety_controller soft_lower_limit="-1"/>', (-1, 2, np.inf, np.inf)),
        ('<limit upper="2"/><safety_controller soft_lower_limit="-1" soft_upper_limit="1"/>', (0, 1, np.inf, np.inf)),
    ],
)
def test_limits(content, limits):
    (found,) = parse_urdf(urdf(link("a"), link("b"), joint("a", "b", "revolute", content))).joints
    assert (found.lower, found.upper, found.max_velocity, found.max_acceleration) == limits


def test_loose_xml_is_read_and_written_back():
    loose = '<!-- --- <link name="a"> --- --><gazebo><sensor:camera name="R&D <1>"/></gazebo>'
    values = np.array([40.0, 0.1, -0.2, 0.3, 3, 0.1, 0.2, 4, 0.3, 5])
    written = with_inertials(urdf(loose, link("a")), {"a": values})
    assert loose in written
    assert_allclose(to_values(parse_urdf(written).links["a"].linear), values)


def test_xacro_finds_packages_without_ros_and_takes_arguments(tmp_path, capsys):
    head = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    for folder, name in (("one", "some_bus"), ("two", "some_parts")):
        (tmp_path / folder / "urdf").mkdir(parents=True)
        (tmp_path / folder / "package.xml").write_text(f"<package><name> {name} </name></package>")
    (tmp_path / "two/urdf/a.xacro").write_text(
        head + link("a", HEAVY.replace('value="2"', 'value="$(arg m)"')) + "</robot>"
    )
    (tmp_path / "one/urdf/b.xacro").write_text(
        head + '<xacro:include filename="$(find some_parts)/urdf/a.xacro"/></robot>'
    )
    top = tmp_path / "one/urdf/top.xacro"
    top.write_text(
        head + '<xacro:arg name="m" default="5"/><xacro:include filename="$(find some_bus)/urdf/b.xacro"/></robot>'
    )
    assert (read_robot(top).mass, read_robot(top, arguments={"m": "7"}).mass) == (5, 7)
    assert main(["check", "--urdf", str(top), "m:=7"]) == 0 and ", 7 kg" in capsys.readouterr().out
    with pytest.raises(InputError, match="Unknown xacro argument 'mass'"):
        read_robot(top, arguments={"mass": "7"})
    (tmp_path / "two/package.xml").unlink()
    with pytest.raises(InputError, match="'some_parts' is not installed"):
        read_robot(top)
