"""A MuJoCo plant with sensor models. It shares no dynamics code with the estimator."""
