"""Drawn URDFs, in every spelling: what urdfdom accepts, under Pinocchio, must give the same robot here."""

import numpy as np
import pinocchio as pin
from numpy.testing import assert_allclose

from spaceid_ros.model.inertial import moved, to_values
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.urdf import parse_urdf

CLUTTER = [
    "<!-- ---- a rule ---- -->",
    '<!-- <link name="ghost"/> <!ENTITY -->',
    '<gazebo><sensor:camera name="R&D"/><plugin>a & b > c &nbsp;</plugin></gazebo>',
    '<note text="1 < 2"other=\'"\'/>',
    '<gazebo><![CDATA[ <link name="ghost"/> ]]></gazebo>',
    '<transmission name="t"><joint name="j1"/></transmission>',
    '<material name="µ"><color rgba="1 0 0 1"/></material>',
    "stray text",
]
HEADS = ["", '<?xml version="1.0"?>\n', "\ufeff", "\n  <?xml version='1.0' ?>", "<!DOCTYPE robot>", "<!-- -- -->"]


class DrawnUrdf:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.version = self.pick([None, None, "1.0", "1.1", "1.2"])
        self.names = [
            self.pick(["link{}", "a&amp;{}", "arm/{}", "ü {}"]).format(k) for k in range(self.pick([2, 4, 6]))
        ]
        self.soft = {}
        parts = [self.link(name) for name in self.names] + [self.joint(k) for k in range(1, len(self.names))]
        parts += [each for each in CLUTTER if self.rng.random() < 0.2]
        namespace = self.pick([None, None, "http://www.ros.org"])
        robot = self.element("robot", parts, name="drawn", version=self.version, xmlns=namespace)
        self.text = self.pick(HEADS) + robot + self.pick(["", "\n", "<extra/>"])

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def maybe(self, value):
        return value if self.rng.random() < 0.8 else None

    def numbers(self, values):
        form = self.pick(["{:.6f}", "{:+.5e}", "{:.4E}", "{:g}"])
        return self.pick([" ", "  "]).join(form.format(value) for value in np.atleast_1d(values))

    def element(self, tag, children=(), **attributes):
        quote, equals = self.pick("\"'"), self.pick(["=", "=", " = "])
        given = [f"{key}{equals}{quote}{value}{quote}" for key, value in attributes.items() if value is not None]
        head = self.pick([" ", "\n\t"]).join([tag, *self.rng.permutation(given)])
        inner = self.pick(["", "\r\n"]).join(self.rng.permutation([child for child in children if child]))
        return f"<{head}>{inner}</{tag} >" if inner or self.rng.random() < 0.2 else f"<{head}/>"

    def origin(self):
        key, count = self.pick([("rpy", 3), ("quat_xyzw", 4)]) if self.version in ("1.1", "1.2") else ("rpy", 3)
        given = {"xyz": self.rng.normal(size=3), key: self.rng.normal(size=count)}
        return self.maybe(self.element("origin", **{k: self.maybe(self.numbers(v)) for k, v in given.items()}))

    def link(self, name):
        terms = np.array([2, 0, 0, 2, 0, 2]) + self.rng.uniform(-0.2, 0.2, 6)
        inertia = dict(zip(["ixx", "ixy", "ixz", "iyy", "iyz", "izz"], map(self.numbers, terms), strict=True))
        mass = self.element("mass", value=self.numbers(self.rng.uniform(1, 50)))
        inertial = self.element("inertial", [self.origin(), mass, self.element("inertia", **inertia)])
        return self.element("link", [self.maybe(inertial)], name=name)

    def joint(self, k):
        kind = self.pick(["fixed", "revolute", "continuous", "prismatic"])
        axis = self.pick([np.eye(3)[self.rng.integers(3)], -np.eye(3)[2], self.rng.normal(size=3)])
        lower, upper, velocity, soft = np.round(self.rng.uniform(0.5, 3, 4), 3)
        limit = {"lower": self.maybe(-lower), "upper": self.maybe(upper), "velocity": velocity, "effort": 1}
        parts = [
            self.origin(),
            self.maybe(self.element("axis", xyz=self.numbers(axis))),
            self.element("limit", **limit),
        ]
        parts += [self.element("parent", link=self.pick(self.names[:k])), self.element("child", link=self.names[k])]
        if self.rng.random() < 0.3:
            self.soft[f"j{k}"] = soft
            parts.append(self.element("safety_controller", soft_lower_limit=-soft, soft_upper_limit=soft, k_velocity=1))
        return self.element("joint", parts, name=f"j{k}", type=kind)


def compare(drawn, model):
    robot, data = parse_urdf(drawn.text), model.createData()
    assert {joint.name for joint in robot.joints} == set(model.names[2:])
    positions, configuration = drawn.rng.normal(size=len(robot.joints)), pin.neutral(model)
    for joint, position in zip(robot.joints, positions, strict=True):
        theirs = model.joints[model.getJointId(joint.name)]
        assert (theirs.nq == 2) == (joint.kind == "continuous")
        place = theirs.idx_q
        configuration[place : place + theirs.nq] = [np.cos(position), np.sin(position)] if theirs.nq == 2 else position
        assert_allclose(joint.max_velocity, model.velocityLimit[theirs.idx_v])
        if theirs.nq == 1:
            soft = drawn.soft.get(joint.name, np.inf)
            limits = max(model.lowerPositionLimit[place], -soft), min(model.upperPositionLimit[place], soft)
            assert_allclose((joint.lower, joint.upper), limits)
    pin.framesForwardKinematics(model, data, configuration)
    kinematics = Kinematics(robot, positions[None], 0 * positions[None])
    bodies = {frame.name: data.oMf[k] for k, frame in enumerate(model.frames) if frame.type == pin.FrameType.BODY}
    assert bodies.keys() == robot.links.keys()
    total = np.zeros(10)
    for name, link in robot.links.items():
        assert_allclose(kinematics.placement(name)[0, :4], bodies[name].homogeneous, atol=1e-9)
        total += moved(link.linear, bodies[name].homogeneous)
    whole = sum((data.oMi[k].act(model.inertias[k]) for k in range(1, model.njoints)), pin.Inertia.Zero())
    if whole.mass:
        assert_allclose(to_values(total), [whole.mass, *whole.lever, *whole.inertia[np.triu_indices(3)]], atol=1e-8)
    else:
        assert not total.any()


def test_what_urdfdom_accepts_gives_the_same_tree_inertials_and_limits():
    accepted = 0
    for seed in range(400):
        drawn = DrawnUrdf(seed)
        try:
            model = pin.buildModelFromXML(drawn.text, pin.JointModelFreeFlyer())
        except ValueError:  # such as a version that this urdfdom does not know
            continue
        compare(drawn, model)
        accepted += 1
    print(f"urdfdom accepted {accepted}")
    assert accepted > 150
