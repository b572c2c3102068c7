"""The true robot, simulated by MuJoCo from its own reading of the URDF."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from spaceid_ros.errors import unknown
from spaceid_ros.model.spatial import Array
from spaceid_ros.sim.engine import mujoco

# With this much rotor inertia a joint follows its commanded acceleration whatever it carries, as a stiff servo does.
# Rotor inertia adds to the joint's own equation only, so the base's motion is untouched.
_ARMATURE = 1e9
_SERVO_POLE = 0.4  # of the tracking loop, in units of 1 / tick
_UPPER = np.triu_indices(3)


class LinkState(NamedTuple):
    """A link frame in the world. Velocities are in world axes."""

    position: Array
    rotation: Array
    linear_velocity: Array
    angular_velocity: Array


class Spring(NamedTuple):
    """What holds a part that the URDF has as fixed. It turns about its joint's axis, or slides if so named."""

    stiffness: float
    damping: float
    deflection: float = 0.0  # at the start


def inertia_matrix(values: Array) -> Array:
    """Return the 3 × 3 inertia about the centre of mass, from a body's ten values."""
    xx, xy, xz, yy, yz, zz = values[4:]
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


class Plant:
    """A floating robot with servoed joints. `bodies` replaces some links' inertials; zero mass empties a link.

    The URDF's root floats: freely, or in its x-y plane where `planar`. With `servoed` off, `step` takes joint torques.
    """

    def __init__(
        self,
        urdf: str,
        bodies: Mapping[str, Array] | None = None,
        thrusters: Sequence[str] = (),
        timestep: float = 0.005,
        planar: bool = False,
        servoed: bool = True,
        springs: Mapping[str, Spring] | None = None,
    ) -> None:
        self._urdf = _without_shapes(urdf)
        self._bodies = dict(bodies or {})
        self.thrusters = tuple(thrusters)
        self._springs = dict(springs or {})
        self._timestep = timestep
        self._planar = planar
        self._servoed = servoed
        self._compile()

    def _compile(self) -> None:
        spec = mujoco.MjSpec.from_string(self._urdf)
        spec.compiler.fusestatic = False
        spec.compiler.balanceinertia = True
        spec.option.gravity = [0, 0, 0]
        spec.option.timestep = self._timestep
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_RK4
        spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        links = {body.name: body for body in spec.bodies}
        for name in (*self._bodies, *self.thrusters):
            if name not in links:
                raise unknown("link", name, links)
        for name, values in self._bodies.items():
            _set_inertial(links[name], values)
        self.joint_names = tuple(joint.name for joint in spec.joints)
        for joint in spec.joints:
            actuator = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            joint.actfrclimited = mujoco.mjtLimited.mjLIMITED_FALSE
            if self._servoed:
                joint.armature = _ARMATURE
                actuator.gear[0] = _ARMATURE
                actuator.dyntype = mujoco.mjtDyn.mjDYN_INTEGRATOR
        for name in self.thrusters:
            links[name].add_site(name=name)
            spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_SITE, gear=[0, 0, 1, 0, 0, 0])
        base = spec.bodies[1]
        _add_springs(links, ElementTree.fromstring(self._urdf), self._springs)
        if self._planar:
            base.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[1, 0, 0])
            base.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[0, 1, 0])
            base.add_joint(type=mujoco.mjtJoint.mjJNT_HINGE, axis=[0, 0, 1])
        else:
            base.add_freejoint()
        self.base_link = base.name
        self.spec = spec
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)
        self._count = len(self.joint_names)
        self._base_dofs = 3 if self._planar else 6
        servoed = [self.model.joint(name) for name in self.joint_names]
        self._places = np.array([joint.qposadr[0] for joint in servoed], int)
        self._dofs = np.array([joint.dofadr[0] for joint in servoed], int)
        for name, spring in self._springs.items():
            self.data.joint(name).qpos = spring.deflection
        self._ids = {self.model.body(index).name: index for index in range(self.model.nbody)}
        self._fresh = False

    @property
    def time(self) -> float:
        """The simulated time, in s."""
        return float(self.data.time)

    @property
    def joint_positions(self) -> Array:
        """The true positions, in the order of `joint_names`."""
        return self.data.qpos[self._places]

    @property
    def joint_velocities(self) -> Array:
        """The true velocities, in the order of `joint_names`."""
        return self.data.qvel[self._dofs]

    @property
    def joint_accelerations(self) -> Array:
        """The accelerations that the servos command, which are zero without servos."""
        return self.data.act.copy() if self._servoed else np.zeros(self._count)

    def place(
        self,
        joint_positions: ArrayLike,
        joint_velocities: ArrayLike = 0.0,
        joint_accelerations: ArrayLike = 0.0,
        position: ArrayLike = (0, 0, 0),
        xyzw: ArrayLike = (0, 0, 0, 1),
        linear_velocity: ArrayLike = (0, 0, 0),
        angular_velocity: ArrayLike = (0, 0, 0),
    ) -> None:
        """Set the state. The base's linear velocity is in world axes, and its angular velocity in its own."""
        data = self.data
        (x, y, z, w) = np.asarray(xyzw, float)
        pose = np.r_[np.asarray(position, float), w, x, y, z]
        twist = np.r_[np.asarray(linear_velocity, float), np.asarray(angular_velocity, float)]
        if self._planar:
            pose = np.r_[pose[:2], 2 * np.arctan2(z, w)]
            twist = twist[[0, 1, 5]]
        data.qpos[: len(pose)] = pose
        data.qpos[self._places] = joint_positions
        data.qvel[: len(twist)] = twist
        data.qvel[self._dofs] = joint_velocities
        data.act[:] = joint_accelerations
        self._fresh = False

    def fire(self, thrust: ArrayLike) -> None:
        """Hold these thrusts from now on."""
        self.data.ctrl[self._count :] = thrust
        self._fresh = False

    def push(self, link: str, force: ArrayLike, torque: ArrayLike) -> None:
        """Hold an outside wrench, in world axes, on a link's centre of mass."""
        self.data.xfrc_applied[self._id(link)] = np.r_[np.asarray(force), np.asarray(torque)]
        self._fresh = False

    def step(self, tick: float, drive: ArrayLike = 0.0) -> None:
        """Advance by `tick`, a multiple of the timestep, with this joint jerk (or torque, where not servoed)."""
        self.data.ctrl[: self._count] = drive
        mujoco.mj_step(self.model, self.data, max(1, round(tick / self._timestep)))
        self._fresh = False

    def track(self, tick: float, position: Array, velocity: Array, acceleration: Array, jerk: Array) -> None:
        """Advance by `tick` along a joint reference, given by its present value and three derivatives."""
        pole = _SERVO_POLE / tick
        lag = (position - self.joint_positions) * pole + 3 * (velocity - self.joint_velocities)
        self.step(tick, jerk + pole * (lag * pole + 3 * (acceleration - self.data.act)))

    def follow(self, tick: float, velocity: ArrayLike) -> None:
        """Advance by `tick` under a joint velocity command, as a critically damped servo does."""
        pole = _SERVO_POLE / tick
        self.step(tick, pole * (pole * (np.asarray(velocity) - self.joint_velocities) - 2 * self.data.act))

    def link(self, name: str) -> LinkState:
        """Return a link's pose and velocities, in the world."""
        self._refresh()
        body = self._id(name)
        twist = np.empty(6)
        mujoco.mj_objectVelocity(self.model, self.data, mujoco.mjtObj.mjOBJ_XBODY, body, twist, 0)
        return LinkState(self.data.xpos[body].copy(), self.data.xmat[body].reshape(3, 3).copy(), twist[3:], twist[:3])

    def acceleration(self, name: str) -> Array:
        """Return what an accelerometer on this link reads."""
        self._refresh()
        mujoco.mj_rnePostConstraint(self.model, self.data)
        spatial = np.empty(6)
        mujoco.mj_objectAcceleration(self.model, self.data, mujoco.mjtObj.mjOBJ_XBODY, self._id(name), spatial, 1)
        return spatial[3:]

    def momentum(self) -> tuple[Array, Array, Array]:
        """Return the centre of mass, the linear momentum, and the angular momentum about that centre, in the world."""
        self._refresh()
        mujoco.mj_subtreeVel(self.model, self.data)
        linear = self.model.body_subtreemass[1] * self.data.subtree_linvel[1]
        return self.data.subtree_com[1].copy(), linear, self.data.subtree_angmom[1].copy()

    def set_momentum(self, linear: Array, angular: Array) -> None:
        """Give the base the velocity at which `momentum` returns these."""

        def momentum_at(twist: Array) -> Array:
            self.data.qvel[: self._base_dofs] = twist
            self._fresh = False
            return np.concatenate(self.momentum()[1:])

        rest = momentum_at(np.zeros(self._base_dofs))
        response = np.array([momentum_at(unit) - rest for unit in np.eye(self._base_dofs)]).T
        momentum_at(np.linalg.lstsq(response, np.r_[linear, angular] - rest, rcond=None)[0])

    def set_body(self, link: str, values: Array) -> None:
        """Change a link's inertial. Positions and velocities stay."""
        old = self.data
        self._bodies[link] = values
        self._compile()
        self.data.time = old.time
        for name in ("qpos", "qvel", "act", "ctrl", "xfrc_applied"):
            getattr(self.data, name)[:] = getattr(old, name)

    def body_values(self, link: str) -> Array:
        """Return a link's true inertial values, as in URDF."""
        body = self._id(link)
        axes = np.empty(9)
        mujoco.mju_quat2Mat(axes, self.model.body_iquat[body])
        inertia = axes.reshape(3, 3) * self.model.body_inertia[body] @ axes.reshape(3, 3).T
        return np.r_[self.model.body_mass[body], self.model.body_ipos[body], inertia[_UPPER]]

    def system_values(self) -> Array:
        """Return the whole robot as one rigid body, in the base link's frame."""
        base = self.link(self.base_link)
        centre = self.momentum()[0]
        xx, yy, zz, xy, xz, yz = self.data.cinert[1:, :6].sum(axis=0)
        inertia = base.rotation.T @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ base.rotation
        return np.r_[self.model.body_subtreemass[1], base.rotation.T @ (centre - base.position), inertia[_UPPER]]

    def _id(self, link: str) -> int:
        if link not in self._ids:
            raise unknown("link", link, self._ids)
        return self._ids[link]

    def _refresh(self) -> None:
        if not self._fresh:
            mujoco.mj_forward(self.model, self.data)
            self._fresh = True


def free_body(values: Array, timestep: float = 0.005) -> Plant:
    """Return a single drifting body, whose one link is called `body`."""
    urdf = """<robot name="free"><link name="body"><inertial><mass value="1"/>
        <inertia ixx="1" ixy="0" ixz="0" iyy="1" iyz="0" izz="1"/></inertial></link></robot>"""
    return Plant(urdf, {"body": values}, timestep=timestep)


def _add_springs(
    links: Mapping[str, "mujoco.MjsBody"], root: ElementTree.Element, springs: Mapping[str, Spring]
) -> None:
    for name, spring in springs.items():
        child, axis = (root.find(f"joint[@name='{name}']/{tag}") for tag in ("child", "axis"))
        assert child is not None and axis is not None
        kind = mujoco.mjtJoint.mjJNT_SLIDE if name.endswith("slide") else mujoco.mjtJoint.mjJNT_HINGE
        links[child.attrib["link"]].add_joint(
            name=name,
            type=kind,
            axis=[float(each) for each in axis.attrib["xyz"].split()],
            stiffness=spring.stiffness,
            damping=spring.damping,
        )


def _without_shapes(urdf: str) -> str:
    root = ElementTree.fromstring(urdf)
    for link in root.findall("link"):
        for shape in link.findall("visual") + link.findall("collision"):
            link.remove(shape)
    return ElementTree.tostring(root, encoding="unicode")


def _set_inertial(body: "mujoco.MjsBody", values: Array) -> None:
    moments, axes = np.linalg.eigh(inertia_matrix(values))
    moments[2] = min(moments[2], (moments[0] + moments[1]) * (1 - 1e-14))  # rounding must not spoil a flat plate
    wxyz = np.empty(4)
    mujoco.mju_mat2Quat(wxyz, (axes * np.linalg.det(axes)).ravel())
    body.fullinertia = [np.nan, 0, 0, 0, 0, 0]
    body.explicitinertial = True
    body.mass = values[0]
    body.ipos = values[1:4]
    body.iquat = wxyz
    body.inertia = moments
