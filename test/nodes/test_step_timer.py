from contextlib import ExitStack

PERIOD = 20_000_000


def test_two_ticks_that_come_together_bring_one_step_and_do_not_cost_the_next(ros):
    import rclpy
    from rclpy.parameter import Parameter
    from rclpy.time import Time

    from spaceid_ros.nodes.base import Executor
    from spaceid_ros.nodes.controller.step_timer import StepTimer

    context, steps = ros.node.context, []
    with ExitStack() as stack:
        node = rclpy.create_node(
            "stepped", context=context, parameter_overrides=[Parameter("use_sim_time", value=True)]
        )
        stack.callback(node.destroy_node)
        executor = Executor(context=context)
        stack.callback(executor.shutdown)
        StepTimer(node, PERIOD / 1e9, steps.append)
        executor.add_node(node)
        for ticks in ([1], [1.5, 2], [3], [4]):
            for tick in ticks:
                node.get_clock().set_ros_time_override(Time(nanoseconds=round(tick * PERIOD)))
            for _ in range(10):  # more than there are callbacks waiting
                executor.spin_once(0.01)
    assert steps == [PERIOD, 2 * PERIOD, 3 * PERIOD, 4 * PERIOD]
