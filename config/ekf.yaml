# robot_localization's ekf_node as the map-frame filter, and the ekf_feeder in front of it. See docs/fusion.md.
# ekf.launch.py takes the frames from the site file. Lists of 15 run over
#   x, y, z,   roll, pitch, yaw,   vx, vy, vz,   vroll, vpitch, vyaw,   ax, ay, az
/**:
  ros__parameters:
    frequency: 30.0
    sensor_timeout: 0.2
    two_d_mode: true
    publish_tf: true  # map -> odom; the robot publishes odom -> base_link

    # Poses carry their capture time, which may lie well in the past.
    smooth_lagged_data: true
    history_length: 3.0

    # Velocities only: the odometry's pose lies in another frame, and drifts.
    odom0: odom
    odom0_config: [false, false, false,   false, false, false,   true, true, false,   false, false, true,   false, false, false]

    # Absolute, and with no rejection threshold, which would shut out the first pose and a relocalization.
    pose0: pml_pose_weighted
    pose0_config: [true, true, false,   false, false, true,   false, false, false,   false, false, false,   false, false, false]
    pose0_differential: false
    pose0_queue_size: 50

    # Odometry usually comes first. The filter must not take that to mean that the robot is at the origin.
    initial_estimate_covariance: [1.0e+14, 1.0e+14, 1.0e-6,   1.0e-6, 1.0e-6, 100.0,   1.0, 1.0, 1.0e-6,   1.0e-6, 1.0e-6, 1.0,   1.0e-6, 1.0e-6, 1.0e-6]

    # Variance gained in a second. x, y and yaw cover the odometry's drift; the feeder reads these three too.
    process_noise_covariance: [0.1, 0.1, 1.0e-6,   1.0e-6, 1.0e-6, 0.005,   1.0, 1.0, 1.0e-6,   1.0e-6, 1.0e-6, 1.0,   1.0e-6, 1.0e-6, 1.0e-6]
