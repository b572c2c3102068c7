"""A goal sent to the controller node."""

from rclpy.action import ActionClient

PATIENCE = 300.0  # a whole goal, on a loaded machine


class Goal:
    def __init__(self, ros, kind, name, **fields):
        self._ros, self.feedback = ros, []
        self._client = ActionClient(ros.node, kind, f"spaceid_controller/{name}")
        ros.until(self._client.server_is_ready, f"the action {name}")
        sent = self._client.send_goal_async(kind.Goal(**fields), lambda message: self.feedback.append(message.feedback))
        ros.until(sent.done, "the goal to be accepted")
        self.handle = sent.result()
        self._ended = self.handle.get_result_async()

    @property
    def phases(self):
        return list(dict.fromkeys(feedback.phase for feedback in self.feedback))

    @property
    def status(self):
        return self._ended.result().status

    def until(self, condition):
        """Wait for feedback that meets `condition`."""
        self._ros.until(lambda: self._ended.done() or any(map(condition, self.feedback)), "feedback", PATIENCE)
        assert not self._ended.done(), self.result()

    def result(self):
        self._ros.until(self._ended.done, "the goal to end", PATIENCE)
        return self._ended.result().result
