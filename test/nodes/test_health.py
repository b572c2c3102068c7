def test_a_warning_is_logged_once_however_its_figures_are_refined(ros, capfd):
    from spaceid_ros.nodes.estimator.health import Health

    texts = [
        "Far beyond its tolerance: the origin of joint3 lies (-13, 1, 0) mm from where the URDF has it.",
        "Far beyond its tolerance: the origin of joint3 lies (12.5, 1e-03, 0) mm from where the URDF has it.",
        "Far beyond its tolerance: the origin of joint4 lies (-13, 1, 0) mm from where the URDF has it.",
    ]
    Health(ros.node)._log(texts)
    logged = capfd.readouterr().err
    assert [text in logged for text in texts] == [True, False, True]
