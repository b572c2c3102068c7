"""The closed loop's world on DART, Gazebo's physics engine, in place of MuJoCo."""

import numpy as np
import pytest

from spaceid_ros.model.spatial import log
from spaceid_ros.sim.capture.world import LOAD, World
from spaceid_ros.sim.plant import LinkState, inertia_matrix

dart = pytest.importorskip("dartpy")
FREE_BODY = '<robot name="free"><link name="body"/></robot>'


class DartPlant:
    """What `World` and `Sensors` use of a `Plant`."""

    def __init__(self, urdf, thrusters=(), timestep=0.002):
        loader, options = dart.utils.DartLoader(), dart.utils.DartLoaderOptions()
        options.mDefaultInertia = dart.dynamics.Inertia(1e-9, np.zeros(3), 1e-9 * np.eye(3))
        loader.setOptions(options)
        self.skeleton = loader.parseSkeletonString(urdf, dart.common.Uri(""))
        self.world, self.timestep, self.thrusters = dart.simulation.World(), timestep, thrusters
        self.world.setGravity([0, 0, 0])
        self.world.setTimeStep(timestep)
        self.world.addSkeleton(self.skeleton)
        self.base_link = self.skeleton.getRootBodyNode().getName()
        self.joint_names = tuple(self.skeleton.getDof(i).getName() for i in range(6, self.skeleton.getNumDofs()))
        self._thrust = np.zeros(len(thrusters))

    @property
    def joint_positions(self):
        return self.skeleton.getPositions()[6:]

    @property
    def joint_velocities(self):
        return self.skeleton.getVelocities()[6:]

    @property
    def joint_accelerations(self):
        return self.skeleton.getAccelerations()[6:]

    def link(self, name):
        body = self.skeleton.getBodyNode(name)
        pose = body.getWorldTransform().matrix().copy()
        return LinkState(pose[:3, 3], pose[:3, :3], body.getLinearVelocity(), body.getAngularVelocity())

    def set_body(self, link, values):
        inertia = dart.dynamics.Inertia(values[0], values[1:4], inertia_matrix(values))
        self.skeleton.getBodyNode(link).setInertia(inertia)

    def momentum(self):
        """Linear, and angular about the world's origin."""
        total = np.zeros(6)
        for body in self.skeleton.getBodyNodes():
            spatial, state = body.getInertia().getSpatialTensor() @ body.getSpatialVelocity(), self.link(body.getName())
            linear = state.rotation @ spatial[3:]
            total += np.r_[linear, state.rotation @ spatial[:3] + np.cross(state.position, linear)]
        return total

    def fire(self, thrust):
        self._thrust = np.array(thrust)

    def follow(self, tick, velocity):
        for _ in range(round(tick / self.timestep)):
            self.skeleton.setCommands(np.r_[np.zeros(6), (velocity - self.joint_velocities) / 0.05])
            self.step(self.timestep)

    def step(self, tick):
        for _ in range(round(tick / self.timestep)):
            for index in np.flatnonzero(self._thrust):
                self.skeleton.getBodyNode(self.thrusters[index]).addExtForce(
                    [0, 0, self._thrust[index]], [0, 0, 0], True
                )
            self.world.step()


class DartWorld(World):
    def _build(self):
        scene, start = self.scene, self.scene.target_start
        self.plant, self.target = DartPlant(scene.urdf, scene.thrusters), DartPlant(FREE_BODY)
        self.plant.skeleton.setPositions(np.r_[np.zeros(6), scene.home])
        for name in self.plant.joint_names:
            self.plant.skeleton.getJoint(name).setActuatorType(dart.dynamics.ActuatorType.ACCELERATION)
        self.target.set_body("body", scene.target_values)
        self.target.skeleton.setPositions(np.r_[log(start.rotation), start.position])
        twist = np.array([start.angular_velocity, start.linear_velocity]) @ start.rotation
        self.target.skeleton.setVelocities(twist.ravel())

    def _attach(self, values):
        plant, wanted = self.plant, self.plant.momentum() + self.target.momentum()
        plant.set_body(LOAD, values)

        def momentum_at(twist):
            plant.skeleton.setVelocities(np.r_[twist, plant.joint_velocities])
            return plant.momentum()

        rest = momentum_at(np.zeros(6))
        momentum_at(np.linalg.solve(np.transpose([momentum_at(unit) - rest for unit in np.eye(6)]), wanted - rest))
