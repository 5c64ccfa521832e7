"""Long studies of speed, calibration and robustness."""
