"""`spaceid init` writes the robot that it is told of."""

import numpy as np
import pinocchio as pin
import pytest

from spaceid_ros.cli.main import main
from spaceid_ros.files.settings_file import read_settings

BOX = "--mass 4 --size 0.1 0.2 0.3"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_part_lies_where_it_is_said_to():
    parts = "--wheels -y 1,0,1 --rotor-inertia 1e-5 2e-5 --rods -z --thrusters -0.1,0.2,0:-x 0,0,0:0,3,4 --thrust 0.4"
    assert main(f"init air-table {BOX} --mass-sigma 0.01 {parts}".split()) == 0
    model = pin.buildModelFromUrdf("robot.urdf", pin.JointModelFreeFlyer())
    data = model.createData()
    pin.framesForwardKinematics(model, data, pin.neutral(model))
    settings = read_settings("robot.yaml")
    names = (*settings.joints.names, "rod1", *settings.thrusters.names)
    poses = [data.oMf[model.getFrameId(name)] for name in names]
    axes = [(0, -1, 0), (0.5**0.5, 0, 0.5**0.5), (0, 0, -1), (-1, 0, 0), (0, 0.6, 0.8)]
    np.testing.assert_allclose([pose.rotation[:, 2] for pose in poses], axes, atol=1e-9)
    np.testing.assert_allclose(poses[3].translation, [-0.1, 0.2, 0])
    assert pin.computeTotalMass(model) == pytest.approx(4)
    assert [each.inertia[2, 2] for each in model.inertias[2:]] == pytest.approx([1e-5, 2e-5])
    base = model.inertias[1]
    assert np.diag(base.inertia) == pytest.approx(base.mass * np.array([0.13, 0.10, 0.05]) / 12)
    assert settings.table.enabled and settings.thrusters.scale == (0.4,)
    assert [(each.value, each.sigma) for each in settings.priors] == [(pytest.approx(base.mass), 0.01)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"satellite {BOX} --wheels x y", "--rotor-inertia"),
        (f"satellite {BOX} --wheels x y z --rotor-inertia 1 2", "one for each"),
        (f"satellite {BOX} --rods 0,0,0", "invalid direction"),
        (f"satellite {BOX} --thrusters 1,2:x", "invalid thruster"),
        (f"satellite {BOX} --thrust 1", "needs --thrusters"),
        ("satellite --mass nan --size 1 1 1", "invalid positive"),
        (f"bearing {BOX}", "--mass-sigma"),
        (f"satellite {BOX} --config mine.yaml", "not overwritten"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, words, message):
    (tmp_path / "mine.yaml").write_text("mine")
    assert main(["init", *words.split()]) == 2 and message in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
