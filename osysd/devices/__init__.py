"""The device families."""
