"""The stops that the drivers are owed, repeated until the robot is seen to obey.

A driver holds its last command, and sending a stop proves nothing: a subscriber may be a recorder, the driver may be
found later than it, and a message may be lost. So each command to move is a debt that only the sensors can settle. A
file stands for the debts, so that they pass to the next controller if this one dies.
"""

import time

from spaceid_ros.control.controller import Command, Controller
from spaceid_ros.control.supervisor.standstill import Standstill
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.controller.commands import CommandPublisher
from spaceid_ros.nodes.controller.marker import Marker

_PERIOD = 0.05  # real seconds between stops while the node's clock stands still, or has not begun
_MATCHING_TIME = 10.0  # real seconds in which a driver finds this node: Fast DDS announces it every three
_OVERDUE = 15.0  # real seconds after which a stop that has not been obeyed is reported, and reported again


class _Listeners:
    """The subscribers of one topic, any of which may be its driver."""

    def __init__(self) -> None:
        self._count = 0
        self._newest_found = 0.0

    @property
    def have_matched(self) -> bool:
        """Whether there are some, and even the newest has had the time to find this node in its turn."""
        return self._count > 0 and time.monotonic() - self._newest_found > _MATCHING_TIME

    def update(self, count: int) -> bool:
        """Take their present number, and return whether there is a new one."""
        has_grown = count > self._count
        if has_grown:
            self._newest_found = time.monotonic()
        self._count = count
        return has_grown


class OwedStops:
    """Call `before_command` for each command of a goal, `begin` after its last, and `repeat` at every other step.

    The sensors miss a balanced firing, and a joint that an earlier controller has driven against its end stop. So these
    stops also go on until every subscriber has had the time to hear them.
    """

    def __init__(self, node: SpaceidNode, controller: Controller, commands: CommandPublisher) -> None:
        self._node = node
        self._controller = controller
        self._commands = commands
        self._marker = Marker(node)
        self._owes_arm = self._marker.is_set and commands.arm_holds_speed
        self._owes_thrusters = self._marker.is_set and commands.thrusters is not None
        self._has_owed_thrusters = self._owes_thrusters
        self._standstill: Standstill | None = self._new_watch()  # None while a goal commands the robot
        self._has_just_sent = False
        self._arm_debt_is_inherited = self._owes_arm
        self._arm_listeners = _Listeners()
        self._thrust_listeners = _Listeners()
        self._reported = time.monotonic()
        if self._marker.is_set:
            node.get_logger().warning("An earlier controller left a goal unfinished. The robot will be told to stop.")
        node.every(_PERIOD, self._on_timer)

    @property
    def is_settled(self) -> bool:
        """Whether no stop is owed."""
        return not (self._owes_arm or self._owes_thrusters)

    def before_command(self, command: Command) -> None:
        """Take on the debts of a command that is about to be sent."""
        self._marker.keep(True)
        self._standstill = None
        self._owes_arm |= self._commands.arm_holds_speed and bool(command.velocity.any())
        self._owes_thrusters |= bool(command.thrust.any())
        self._has_owed_thrusters |= self._owes_thrusters

    def begin(self) -> None:
        """Send the stops from now on, since no more commands will come."""
        if self._standstill is None:
            self._standstill = self._new_watch()
            self._reported = time.monotonic()
            self._marker.keep(not self.is_settled)

    def repeat(self, now: int) -> None:
        """Settle the debts that the robot is seen to have obeyed by `now`, and send the other stops again."""
        if self.is_settled or self._standstill is None:
            return
        self._standstill.watch(now)
        if self._standstill.arm_stands and (self._arm_listeners.have_matched or not self._arm_debt_is_inherited):
            self._owes_arm = self._arm_debt_is_inherited = False
        if self._standstill.coasts and self._thrust_listeners.have_matched:
            self._owes_thrusters = False
        self._marker.keep(not self.is_settled)
        self.send()
        self._has_just_sent = True

    def send(self) -> None:
        """Send each stop that is owed once."""
        if self._owes_arm:
            self._commands.stop_arm()
        if self._owes_thrusters and self._commands.thrusters:
            self._commands.thrusters.stop()

    def _new_watch(self) -> Standstill:
        return Standstill(self._controller.perception.navigation, self._controller.model, self._controller.limits)

    def _on_timer(self) -> None:
        self._look_for_listeners()
        if self._standstill is None:
            return
        self._marker.keep(not self.is_settled)
        if not self._has_just_sent:
            self.send()
        self._has_just_sent = False
        if self.is_settled:
            self._reported = time.monotonic()
        elif time.monotonic() - self._reported > _OVERDUE:
            self._reported = time.monotonic()
            owed = [name for name, owes in (("arm", self._owes_arm), ("thrusters", self._owes_thrusters)) if owes]
            self._node.get_logger().warning(f"Not yet seen to stop, and still told to: the {' and the '.join(owed)}.")

    def _look_for_listeners(self) -> None:
        """A new subscriber may be the driver, which has then heard no stop so far."""
        self._arm_listeners.update(self._commands.arm_listeners)
        if self._commands.thrusters and self._thrust_listeners.update(self._commands.thrusters.listeners):
            self._owes_thrusters = self._has_owed_thrusters
