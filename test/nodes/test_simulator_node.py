from collections import Counter


def test_the_clock_is_sent_again_while_the_simulator_waits_for_a_command(ros):
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Float64MultiArray

    ticks = ros.listen(Clock, "/clock")
    commands = ros.node.create_publisher(Float64MultiArray, "joint_velocity_commands", 10)
    ros.start("simulator")
    ros.until(lambda: ticks and commands.get_subscription_count(), "the simulator")
    commands.publish(Float64MultiArray(data=[0.01] * 6))

    def most_repeats():
        return max(Counter((tick.clock.sec, tick.clock.nanosec) for tick in ticks).values())

    assert ros.until(lambda: most_repeats() > 10, "a repeated tick", patience=20)
